test_program(codec_test SOURCES codec/codec_test.c codec/pages.c codec/portable.c LINK internal)
test_add(codec COMMAND codec_test ENGINES none
  CASES round_trips each_method_round_trips keeps_to_every_capacity ignores_what_scratch_held
    portable_code_agrees refuses_every_wrong_size survives_damage)

# What scripts/bench-codec runs.
test_program(codec_bench SOURCES codec/bench.c codec/portable.c LINK internal
  LIBRARIES ${CMAKE_DL_LIBS})

foreach(program codec_test codec_bench)
  target_link_options(${program} PRIVATE -Wl,--wrap=cpu_squeezer)
endforeach()
