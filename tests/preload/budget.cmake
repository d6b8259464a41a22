# scripts/check-containers runs the larger forms of these.
test_program(budget_worker SOURCES preload/budget_worker.c LIBRARIES ${CMAKE_DL_LIBS})
test_program(budget_test SOURCES preload/budget_test.c preload/budget_crew.c)
test_program(control_test SOURCES preload/control_test.c preload/budget_crew.c)

set(under_run COMMAND userswap_cli run --thrash-time off budget_test
  FILES budget_test budget_worker QUIET)
test_add(auto ${under_run} CAP 64M ENV TEST_MIB=64 NO_FILES_LEFT LABELS no-sanitize
  CASES one_outgrows_the_cap four_outgrow_the_cap forks_rewrite_shared_pages
        busy_beside_a_neighbour)
test_add(auto ${under_run} CAP 64M ENV TEST_MIB=64 ENGINES docker LABELS no-sanitize
  CASES share_of_the_cap page_cache_is_not_use idle_beside_a_neighbour)
test_add(auto ${under_run} ENV TEST_MIB=32 ENGINES none
  CASES nothing_is_swapped size_chosen_asleep_sticks)
test_add(auto ${under_run} ENV TEST_MIB=32 CASES chosen_size_sticks)

test_add(tree COMMAND budget_test FILES budget_worker PRELOAD QUIET NO_FILES_LEFT
  ENV USERSWAP_LORM=32M USERSWAP_SCOPE=tree USERSWAP_THRASH_TIME=off TEST_MIB=32
  CASES limit_holds_through_kills idle_gives_to_busy stopped_blocks_nobody
        shares_follow_working_sets threads_fork_at_once thrashers_take_turns)
# Naming an engine would start the pager before main.
test_add(tree COMMAND budget_test FILES budget_worker PRELOAD QUIET ENGINES none
  ENV USERSWAP_LORM=32M USERSWAP_SCOPE=tree USERSWAP_THRASH_TIME=off TEST_MIB=32
  CASES root_gives_to_busy)

set(control COMMAND control_test FILES budget_worker WITH_COMMAND PRELOAD NO_FILES_LEFT)
test_add(control ${control} ENV USERSWAP_LORM=32M CASES set_reaches_an_idle_process)
test_add(control ${control} ENV USERSWAP_LORM=32M ENGINES none
  CASES stat_agrees_with_the_kernel stat_ends_with_the_program set_raises_too neither_needs_ptrace
        mistakes_are_named)
test_add(control ${control} ENV USERSWAP_LORM=32M USERSWAP_SCOPE=tree CASES both_cover_a_tree)
test_add(control ${control} ENV USERSWAP_LORM=32M ENGINES none KEEP_USER CASES only_owner_and_root)

test_add(auto.make COMMAND userswap_cli run sh preload/budget_make.sh 4
  FILES preload/budget_make.sh CAP 160M TIMEOUT 120 LABELS programs)
test_add(auto.multiprocessing COMMAND userswap_cli run python3 preload/budget_pool.py 32
  FILES preload/budget_pool.py CAP 96M STDOUT "^4 workers agree" LABELS programs)
