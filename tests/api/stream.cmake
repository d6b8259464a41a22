test_program(api_stream SOURCES api/stream_test.c LINK static)
test_add(api.stream COMMAND api_stream ENV USERSWAP_MODE=fast QUIET CASES scans_move_whole_chunks
  interleaved_scans long_strides_skip_pages random_access_moves_single_pages
  crowded_faults_bring_chunks_back sparse_hot_pages_do_not_trade_chunks zeros_are_not_stored
  writes_survive_moving_frames chance_streams_die_out)
test_add(api.stream COMMAND api_stream ENV USERSWAP_MODE=fast STDERR "cannot read the page"
  CASES closed_descriptors_never_give_zeros nor_do_they_without_io_uring)
