/* Faults that are the program's own. */
#include <elf.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/observe.h"

static uint8_t *forbidden_page(void)
{
    uint8_t *page = mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    return page;
}

static uint8_t *page_past_the_end(void)
{
    uint8_t *page = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, make_file("empty", 0, 0), 0);
    CHECK(page != MAP_FAILED);
    return page;
}

/* As a debugger or a core file would see it: the last signal is the kernel's own, for the same
 * address and instruction as the first. */
static void check_dies_in_place(const uint8_t *wild, int expected)
{
    pid_t child = fork();
    if (child == 0) {
        fill_pages(alloc_pages(2), 0, 2, 1);
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
            _exit(EXIT_SKIP);
        read_pages(wild, 0, 1);
        _exit(0);
    }
    int status;
    siginfo_t last = {0};
    struct user_regs_struct registers = {0};
    struct iovec room = {&registers, sizeof registers};
    uint64_t first_instruction = 0;
    while (waitpid(child, &status, 0) == child && WIFSTOPPED(status)) {
        CHECK_EQ(ptrace(PTRACE_GETSIGINFO, child, NULL, &last), 0);
        CHECK_EQ(ptrace(PTRACE_GETREGSET, child, NT_PRSTATUS, &room), 0);
        first_instruction = first_instruction ? first_instruction : registers.INSTRUCTION_POINTER;
        CHECK_EQ(ptrace(PTRACE_CONT, child, NULL, (long)WSTOPSIG(status)), 0);
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIP)
        skip("ptrace is not allowed");
    CHECK(WIFSIGNALED(status));
    CHECK_EQ(WTERMSIG(status), expected);
    CHECK(last.si_code > 0 && last.si_addr == wild);
    CHECK_EQ(registers.INSTRUCTION_POINTER, first_instruction);
}

static void dies_at_the_instruction(void)
{
    check_dies_in_place(forbidden_page(), SIGSEGV);
    check_dies_in_place(page_past_the_end(), SIGBUS);
}

static sigjmp_buf recovery;
static void *volatile reported_address;

static void recover(int number, siginfo_t *info, void *context)
{
    (void)context;
    reported_address = info->si_addr;
    siglongjmp(recovery, number);
}

static int signal_from(const uint8_t *address)
{
    int number = sigsetjmp(recovery, 1);
    if (number == 0)
        read_pages(address, 0, 1);
    else
        CHECK(reported_address == address);
    return number;
}

static void earlier_handler_is_called(void)
{
    struct sigaction action = {.sa_sigaction = recover, .sa_flags = SA_SIGINFO};
    userswap_set_size(2 * PAGE); /* installs nothing, so it does not matter that it is first */
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGBUS, &action, NULL) == 0);
    uint8_t *region = alloc_pages(8);
    fill_pages(region, 0, 8, 1);
    CHECK_EQ(signal_from(forbidden_page()), SIGSEGV);
    CHECK_EQ(signal_from(page_past_the_end()), SIGBUS);
    CHECK_EQ(signal_from(region), 0);
    check_pages(region, 0, 8, 1);
    userswap_free(region);
    CHECK_EQ(signal_from(region), SIGSEGV);
}

static void wild_pointer(void)
{
    fill_pages(alloc_pages(2), 0, 2, 1);
    read_pages(forbidden_page(), 0, 1);
}

static void use_after_free(void)
{
    uint8_t *region = alloc_pages(2);
    fill_pages(region, 0, 2, 1);
    userswap_free(region);
    read_pages(region, 1, 1);
}

static void executing_data(void)
{
    union {
        uint8_t *bytes;
        void (*function)(void);
    } code = {alloc_pages(1)};
    code.bytes[0] = 0xc3; /* ret */
    code.function();
}

static void sent_signal(void)
{
    fill_pages(alloc_pages(2), 0, 2, 1);
    CHECK_EQ(raise(SIGSEGV), 0);
}

RUN_CASES(CASE(dies_at_the_instruction), CASE(earlier_handler_is_called), CASE(wild_pointer),
          CASE(use_after_free), CASE(executing_data), CASE(sent_signal))
