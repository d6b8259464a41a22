/* The code that a sleeping shell runs as it starts, forks and execs. Scattered, it would cost each
 * process and each child a fault for every stretch. A name that is missing or stale costs only
 * that. */
SECTIONS {
  .text.first : {
    *(.text.startup.* .text.exit.* .text.__* .text.*fork* .text.*_exec .text.*_exit)
    *(.text.come_to_rest .text.*_copy .text.prepare .text.resume* .text.barrier_* .text.lock_*)
    *(.text.futex_wake_all .text.os_*signal* .text.os_free .text.thread_forget .text.reserve_restock)
    *(.text.fd_may_be_own .text.fd_table_is_ours .text.pager_started .text.pager_set_shim)
    *(.text.budget_start .text.budget_announce .text.ledger_is_founder .text.ledger_tree_is_named)
    *(.text.start_has_shim .text.stats_prepare .text.stats_report .text.config_set_mode)
    *(.text.environment_* .text.find_environment .text.split .text.settings_* .text.set_lorm)
    *(.text.log_format .text.text_in .text.text_add* .text.add_padded .text.parse_is_word)
    *(.text.shim_* .text.symbols_* .text.object_* .text.inspect .text.introduce .text.aside_look)
    *(.text.sleep_* .text.fits .text.meter_* .text.unpaged_note .text.plots_* .text.statics_exist)
    *(.text.*alloc .text.free .text.first_* .text.allocate* .text.serve .text.route_*)
    *(.text.trap_* .text.*_action .text.sigaction .text.sigprocmask .text.signals_* .text.arm)
    *(.text.run_handler .text.stacks_allow_trap .text.pins_* .text.dispatch_wrapped)
    *(.text.descriptors_syscall .text.wrap_close .text.*dup2 .text.execve .text.exec_path)
    *(.text.privilege_check .text.guard_took_* .text.statics_restore_child .text.space_at)
    *(.text.cpu_addresses_are_taken .text.heir_begin)
  }
} INSERT BEFORE .text;
