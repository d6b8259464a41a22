#include "codec/portable.h"

#include "codec/squeeze.h"

static bool vector_is_hidden;

void use_portable_codec(bool portable)
{
    vector_is_hidden = portable;
}

const struct squeezer *__real_cpu_squeezer(void);
const struct squeezer *__wrap_cpu_squeezer(void);

const struct squeezer *__wrap_cpu_squeezer(void)
{
    return vector_is_hidden ? NULL : __real_cpu_squeezer();
}
