/* The parsers, the settings table, text formatting and the log. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/environment.h"
#include "base/log.h"
#include "base/parse.h"
#include "support/support.h"

#define CHECK_TEXT(actual, expected)                                                               \
    (strcmp(actual, expected) == 0 ? (void)0 : FAIL("'%s' is not '%s'", actual, expected))
#define READ(preloaded, ...) environment_read((char *const[]){__VA_ARGS__, NULL}, preloaded)

static uint64_t size_of(const char *text)
{
    uint64_t bytes = 0;
    if (!parse_size(text, &bytes))
        FAIL("'%s' was refused", text);
    return bytes;
}

static void sizes(void)
{
    static const char *const good[] = {"67108864",         "64M",    "64m",  "64 MB",
                                       "\ufeff64\u00a0MB", "64MiB",  "64Mi", "65536k",
                                       " 64mb\r",          ".0625G", "64.0M"};
    static const char *const bad[] = {"",
                                      "M",
                                      "-1",
                                      "+1",
                                      "1.5",
                                      "1.",
                                      "64X",
                                      "64MM",
                                      "6 4M",
                                      "1,5G",
                                      "1,024",
                                      "1e6",
                                      "0x100",
                                      "64iB",
                                      "50%",
                                      "8388608T",
                                      "18446744073709551617"};
    for (size_t i = 0; i < sizeof good / sizeof *good; i++)
        CHECK_EQ(size_of(good[i]), 64 * MIB);
    CHECK_EQ(size_of("1.5G"), 1536 * MIB);
    CHECK_EQ(size_of("2T"), 2048 * GIB);
    uint64_t value = 7;
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        if (parse_size(bad[i], &value) || value != 7)
            FAIL("'%s' was accepted", bad[i]);
    CHECK(parse_duration("0.5", &value) && value == 500000000);
    CHECK(parse_duration("250 MS", &value) && value == 250000000);
}

/* At first the text has no NUL, so ASan would catch a parser that read to its end. */
static void long_values_are_refused_unread(void)
{
    char *const text = aligned_alloc(PAGE, 2 * PAGE);
    uint64_t value = 0;
    memset(text, '0', 2 * PAGE);
    CHECK(!parse_size(text, &value) && !parse_is_word(text, "auto"));
    const size_t length = strlen(strcpy(text, "USERSWAP_DIR=/"));
    text[length] = 'd';
    text[2 * PAGE - 1] = '\0';
    CHECK(!READ(false, text));
    free(text);
}

static void defaults(void)
{
    CHECK(READ(false, "USERSWAP_MODE=", "USERSWAP_LORM= "));
    CHECK(config.mode == MODE_EXACT && config.guard == GUARD_LIBC && config.io == IO_CACHED);
    CHECK(config.lorm_kind == LORM_BYTES && config.lorm == 8626176);
    CHECK(config.scope == SCOPE_PROCESS && config.engine == ENGINE_AUTO);
    CHECK(config.threshold == 128 * KIB && config.max_swap == UINT64_MAX);
    CHECK(!config.dir && !config.stats && !config.log && !config.trace);
    CHECK_TEXT(config.policy, "fifo");
    CHECK(READ(true, "USERSWAP_LORM=AUTO"));
    CHECK(config.mode == MODE_FAST && config.guard == GUARD_SECCOMP && config.io == IO_DIRECT);
    CHECK(config.lorm_kind == LORM_AUTO && config.scope == SCOPE_TREE);
    CHECK(READ(true, "USERSWAP_SCOPE=process", "USERSWAP_LORM=auto", "USERSWAP_MODE=Exact"));
    CHECK(config.scope == SCOPE_PROCESS && config.io == IO_CACHED);
}

static void values(void)
{
    CHECK(READ(true, "USERSWAP_LORM=40 %", "USERSWAP_POLICY=S3FIFO", "USERSWAP_SMALL=Off",
               "USERSWAP_ENGINE=MProtect", "USERSWAP_MAX_SWAP=1G", "USERSWAP_GUARD=libc",
               "USERSWAP_LORM=1M", "USERSWAP_STATS=0"));
    CHECK(config.lorm_kind == LORM_PERCENT && config.lorm == 40 && config.small == SMALL_OFF);
    CHECK(config.engine == ENGINE_MPROTECT && config.max_swap == GIB && !config.stats);
    CHECK(config.guard == GUARD_LIBC);
    CHECK_TEXT(config.policy, "s3fifo");
    CHECK(!READ(true, "USERSWAP_LORM=0") && !READ(true, "USERSWAP_LORM=101%"));
    CHECK(!READ(true, "USERSWAP_POLICY=opt") && !READ(true, "USERSWAP_LOG=syslog:"));
}

static void paths(void)
{
    char here[512], expected[1024], path[1024];
    CHECK(mkdir("a%p", 0700) == 0 && chdir("a%p") == 0 && getcwd(here, sizeof here));
    CHECK(READ(true, "USERSWAP_TRACE=t.%p.50%", "TMPDIR=/x"));
    CHECK(config_expand_path(config.trace, path, sizeof path));
    snprintf(expected, sizeof expected, "%s/t.%d.50%%", here, getpid());
    CHECK_TEXT(path, expected);
    CHECK(!config_expand_path(config.trace, path, strlen(expected)));
    CHECK_TEXT(config.start_dir, here);
    CHECK_TEXT(config.tmp_dir, "/x");
}

static void formats(void)
{
    char text[128];
    log_format(text, sizeof text, "%d %ld %zu %x %p %c %-3s|%04u|%.*s %%", -5, INT64_MIN, SIZE_MAX,
               255U, (void *)16, 'c', "a", 7U, 2, "xyz");
    CHECK_TEXT(text, "-5 -9223372036854775808 18446744073709551615 ff 0x10 c a  |0007|xy %");
    CHECK_EQ(log_format(text, 4, "%s", "truncated"), 3);
    CHECK(strcmp(text_bytes(1023).text, "1023 B") == 0);
    CHECK(strcmp(text_bytes(1536 * MIB).text, "1.5 GiB") == 0);
    CHECK(strcmp(text_duration(4050).text, "4.1 us") == 0);
    struct text json = text_in(text, sizeof text);
    text_add_json(&json, "\"\\\n\xc3\xa9\xff\xc0\x80\xe2\x82");
    CHECK_TEXT(text, "\"\\\"\\\\\\u000a\xc3\xa9\\ufffd\\ufffd\\ufffd\\ufffd\\ufffd\"");
}

static void log_to_file(void)
{
    char text[128] = "";
    CHECK(READ(true, "USERSWAP_LOG=log.%p"));
    snprintf(text, sizeof text, "log.%d", getpid());
    errno = EDOM;
    log_info("one\ntwo\033");
    log_warning("%s", log_error_text(-ENOSPC));
    CHECK_EQ(errno, EDOM);
    CHECK(read(open(text, O_RDONLY), text, sizeof text - 1) > 0);
    CHECK_TEXT(text, "userswap: one?two?\nuserswap: No space left on device\n");
}

static void log_to_socket(void)
{
    const struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "socket"};
    const int server = socket(AF_UNIX, SOCK_DGRAM, 0);
    CHECK_EQ(bind(server, (const struct sockaddr *)&address, sizeof address), 0);
    CHECK(READ(true, "USERSWAP_LOG=Syslog:socket"));
    log_warning("page %d", 7);
    char text[128] = "", expected[128];
    CHECK(recv(server, text, sizeof text - 1, MSG_DONTWAIT) > 0);
    snprintf(expected, sizeof expected, "<12>userswap[%d]: page 7", getpid());
    CHECK_TEXT(text, expected);
}

static void log_raises_no_signal(void)
{
    int ends[2];
    CHECK(pipe(ends) == 0 && close(ends[0]) == 0);
    CHECK_EQ(log_write(ends[1], "x", 1), -EPIPE);
    struct rlimit limit;
    CHECK_EQ(getrlimit(RLIMIT_FSIZE, &limit), 0);
    CHECK_EQ(setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, limit.rlim_max}), 0);
    const int result = log_write(open("full", O_WRONLY | O_CREAT, 0600), "x", 1);
    CHECK_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
    CHECK_EQ(result, -EFBIG);
}

RUN_CASES(CASE(sizes), CASE(long_values_are_refused_unread), CASE(defaults), CASE(values),
          CASE(paths), CASE(formats), CASE(log_to_file), CASE(log_to_socket),
          CASE(log_raises_no_signal))
