/* The link to Backlit, and the start and end of the program.
 *
 * Records go into the buffer of `stdout`, between the text that the program prints. So both arrive
 * in order and in batches, and the program waits only when it needs an answer.
 */

#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "runtime.h"

#define MAGIC 0xFEB117FFu
#define MAX_HINTS 16
#define SERIAL_BYTE_NS 86806 /* at 115,200 baud */
#define SERIAL_BUFFER_BYTES 256

uint64_t backlit_stretch_from_ns, backlit_records;

static FILE *answers;
static bool runs_statements, is_audit;

void backlit_send(struct record record, const void *data)
{
    static uint64_t sent_ns;

    if (record.kind == TICK && sent_ns == backlit_clock_ns)
        return;
    record.magic = MAGIC;
    record.time_ns = sent_ns = backlit_clock_ns;
    backlit_records += record.kind != TICK;
    fwrite(&record, sizeof record, 1, stdout);
    if (record.size)
        fwrite(data, 1, record.size, stdout);
}

void backlit_receive(void *data, size_t size)
{
    if (fread(data, 1, size, answers) != size)
        _exit(0);
}

struct answer backlit_ask(struct record record, const void *data)
{
    struct answer answer;

    backlit_send(record, data);
    fflush(stdout);
    backlit_receive(&answer, sizeof answer);
    if (answer.time_ns > backlit_clock_ns)
        backlit_clock_ns = answer.time_ns;
    backlit_stretch_from_ns = answer.stretch_from_ns;
    return answer;
}

void backlit_finish(enum kind kind, const char *text)
{
    backlit_send((struct record){.kind = kind, .size = strlen(text)}, text);
    fflush(stdout);
    if (kind == CRASH && getenv("BACKLIT_DEBUGGER"))
        raise(SIGTRAP);
    _exit(0);
}

/* As on a serial port, the program waits only while the buffer is full. */
static void await_room(size_t size)
{
    static uint64_t empty_ns;

    empty_ns = (empty_ns > backlit_clock_ns ? empty_ns : backlit_clock_ns) + size * SERIAL_BYTE_NS;
    if (empty_ns - backlit_clock_ns > SERIAL_BUFFER_BYTES * SERIAL_BYTE_NS)
        backlit_busy_ns(empty_ns - backlit_clock_ns - SERIAL_BUFFER_BYTES * SERIAL_BYTE_NS);
}

void backlit_print(const void *text, size_t size)
{
    backlit_call();
    backlit_send((struct record){.kind = TICK}, NULL);
    fwrite(text, 1, size, stdout);
    await_room(size);
}

int backlit_printf(const char *format, ...)
{
    va_list values;

    backlit_print("", 0);
    va_start(values, format);
    int size = vprintf(format, values);
    va_end(values);
    await_room(size > 0 ? size : 0);
    return size;
}

#define FORMAT(text)                                 \
    char text[400];                                  \
    va_list values;                                  \
    va_start(values, format);                        \
    vsnprintf(text, sizeof text, format, values);    \
    va_end(values)

void backlit_crash(const char *format, ...) { FORMAT(text); backlit_finish(CRASH, text); }
void backlit_hang(const char *format, ...) { FORMAT(text); backlit_finish(HANG, text); }
void backlit_unsupported(const char *format, ...)
{
    FORMAT(text);
    backlit_finish(UNSUPPORTED, text);
}

void backlit_hint(const char *name, const char *format, ...)
{
    static const char *given[MAX_HINTS];
    char both[500];
    int n = 0;

    while (n < MAX_HINTS && given[n] && strcmp(given[n], name))
        n++;
    if (n == MAX_HINTS || given[n])
        return;
    given[n] = name;
    FORMAT(text);
    snprintf(both, sizeof both, "%s %s", name, text);
    backlit_send((struct record){.kind = HINT, .size = strlen(both)}, both);
}

bool backlit_runs_statements(void) { return runs_statements; }

int backlit_next_level(void)
{
    static uint64_t hold_ns;
    struct answer step;

    if (!is_audit) {
        backlit_send((struct record){.kind = RETURNED}, NULL);
        backlit_task_end(backlit_task_self());
    }
    do {
        backlit_sleep_ns(hold_ns);
        step = backlit_ask((struct record){.kind = ASK_LEVEL}, NULL);
        hold_ns = step.b;
    } while (step.a == BACKLIT_FOREVER); /* a wait, with no new level */
    return (int)(int64_t)step.a;
}

static void send_time(void)
{
    backlit_send((struct record){.kind = TICK}, NULL);
    fflush(stdout);
}

/* The edges before a crash still count. The signal's own action follows. */
static void on_crash(int number, siginfo_t *info, void *context)
{
    uintptr_t address = (uintptr_t)info->si_addr;
    bool is_register = address >= 0x3FF00000 && address <= 0xFFFFFFFF;

    if ((number == SIGSEGV || number == SIGBUS) && is_register)
        backlit_unsupported("the program accessed the MCU's register at 0x%08lX", (long)address);
    send_time();
    raise(number);
}

/* The sanitizers call these before they write a report, which takes long. */
void __asan_on_error(void) { signal(SIGVTALRM, SIG_IGN); send_time(); }
void __ubsan_on_report(void) { __asan_on_error(); }

/* They call this with the last line of the report, which names the finding and its place. */
void __sanitizer_report_error_summary(const char *summary)
{
    backlit_crash("%s", strchr(summary, ' ') ? strchr(summary, ' ') + 1 : summary);
}

/* It runs before the program's own constructors, which may already use pins. */
__attribute__((constructor(101))) static void start(void)
{
    static char buffer[1 << 15], stack[1 << 16];
    static const int crashes[] = {SIGABRT, SIGFPE, SIGILL, SIGTRAP, SIGSEGV, SIGBUS};
    struct sigaction action = {.sa_sigaction = on_crash}, before;
    const char *link = getenv("BACKLIT_LINK");
    stack_t own_stack;
    int in, out;

    if (!link || sscanf(link, "%d %d", &in, &out) != 2) {
        fputs("This program runs only under 'backlit native'.\n", stderr);
        _exit(2);
    }
    answers = fdopen(in, "rb");
    dup2(out, STDOUT_FILENO);
    setvbuf(stdout, buffer, getenv("BACKLIT_DEBUGGER") ? _IONBF : _IOFBF, sizeof buffer);
    atexit(send_time);
    if (!sigaltstack(NULL, &own_stack) && own_stack.ss_flags & SS_DISABLE)
        sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    action.sa_flags = SA_SIGINFO | SA_RESETHAND | SA_NODEFER | SA_ONSTACK;
    for (size_t n = 0; n < sizeof crashes / sizeof *crashes; n++)
        if (!sigaction(crashes[n], NULL, &before) && before.sa_handler == SIG_DFL)
            sigaction(crashes[n], &action, NULL);

    struct answer settings = backlit_ask((struct record){.kind = ASK_START}, NULL);
    backlit_call_ns = settings.a;
    runs_statements = settings.b & 1;
    is_audit = settings.b & 2;
    backlit_start_tasks();
    backlit_watch_for_empty_loops();
}
