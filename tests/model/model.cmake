# The model-based test, briefly. scripts/soak runs it at length.
get_target_property(shared_sources userswap_shared SOURCES)
add_library(userswap_checked SHARED ${shared_sources} model/probe.c)
target_include_directories(userswap_checked PRIVATE ${PROJECT_SOURCE_DIR}/preload)
get_target_property(shared_libraries userswap_shared LINK_LIBRARIES)
target_link_libraries(userswap_checked PRIVATE ${shared_libraries})
target_link_options(userswap_checked PRIVATE $<TARGET_PROPERTY:userswap_shared,LINK_OPTIONS>)
test_program(model SOURCES model/main.c model/block.c model/operations.c
  LIBRARIES userswap_checked)

set(model_seed 0)
macro(model_test profile mode policy steps) # and further settings or options
  math(EXPR model_seed "${model_seed} + 1")
  test_add(model.${profile}.${mode}.${policy} COMMAND model ${profile} FILES userswap_checked QUIET
    NO_FILES_LEFT ENV LD_PRELOAD=userswap_checked USERSWAP_THRESHOLD=16K USERSWAP_THRASH_TIME=off
    USERSWAP_MODE=${mode}
    USERSWAP_POLICY=${policy} MODEL_SEED=${model_seed} MODEL_STEPS=${steps} ${ARGN})
endmacro()

foreach(policy fifo lru second-chance clock pageout fat-chance s3fifo)
  model_test(tiny exact ${policy} 60)
  model_test(small fast ${policy} 40)
endforeach()
model_test(tiny fast fifo 100)
model_test(large fast fifo 30)
model_test(pool fast fifo 80 USERSWAP_COMPRESS=on)
model_test(pool fast clock 40 USERSWAP_COMPRESS=off)
model_test(large fast s3fifo 30 USERSWAP_COMPRESS=on)
model_test(lending fast fifo 60 USERSWAP_LORM=auto USERSWAP_COMPRESS=on ENGINES mprotect-old)
