fuzz_target(page_codec SOURCES fuzz/page_codec.c RUNS 30000 MAX_LENGTH 4200)
