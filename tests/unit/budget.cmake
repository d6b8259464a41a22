test_program(limit_test SOURCES unit/limit_test.c LINK internal)
test_add(limit COMMAND limit_test ENGINES none
  CASES v2_in_a_namespace v2_counts_what_cannot_be_reclaimed v2_nested follows_changes
        v1_beside_v2 v1_in_a_container falls_back_on_the_machine)
test_add(limit COMMAND limit_test ENGINES none CASES real_cap CAP 64M LABELS no-sanitize)

test_program(share_test SOURCES unit/share_test.c LINK internal)
test_add(share COMMAND share_test ENGINES none
  CASES equals_get_equal_shares small_needs_are_met_first idle_gives_way
        stopped_leaves_the_reserve any_total_is_kept fork_leaves_room_for_both)

test_program(ledger_test SOURCES unit/ledger_test.c LINK internal)
test_add(ledger COMMAND ledger_test ENGINES none
  CASES death_frees_the_seat exec_frees_the_seat nothing_is_left rivals_agree trees_are_apart
        totals_outlive_seats refused_removal_leaks_nothing)
test_add(ledger COMMAND ledger_test ENGINES none CASES closed_to_other_users KEEP_USER)

# The sanitizers know only of threads that glibc made.
test_program(service_test SOURCES unit/service_test.c LINK internal)
test_add(service COMMAND service_test ENGINES none TIMEOUT 20 LABELS no-sanitize
  CASES keeps_to_itself pauses_for_unshare ends_with_the_program may_be_refused
        starts_afresh_in_a_child belongs_to_no_vfork_child)
test_add(service COMMAND service_test ENGINES none TIMEOUT 20 LABELS no-sanitize
  CASES gives_up_root KEEP_USER)

test_program(slack_test SOURCES unit/slack_test.c LINK internal)
test_add(slack COMMAND slack_test ENGINES none
  CASES margin_starts_whole_and_fades margin_follows_what_is_not_ours cache_goes_to_who_suffers)
