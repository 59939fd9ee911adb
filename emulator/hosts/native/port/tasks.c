/* The virtual clock and the scheduler. Each task is a thread, and only `current` ever runs. */

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

#include "runtime.h"

#define FLUSH_NS (10 * BACKLIT_MS)
#define MAX_TASKS 256
#define LONG_WAIT_HINT "mutex-wait"
#define IDLE_READS 100          /* like reads of a counter, after which its next count comes */
#define BLOCKS_PER_MS 100000    /* of code that calls nothing */
#define ENDLESS_BLOCKS 10000000 /* past this the code only waits, and time passes faster */

struct backlit_task {
    backlit_task_t *next;
    void (*function)(void *);
    void *argument, *data;
    int priority;
    bool blocked, suspended, ended, signalled;
    const void *event;
    backlit_task_t *holder; /* of the mutex for which it waits with no time limit */
    uint64_t waiting_since_ns, wake_ns;
    uint64_t turn; /* among equal priorities, the lowest runs */
    pthread_t thread;
    pthread_cond_t resume;
    jmp_buf end;
};

uint64_t backlit_clock_ns, backlit_call_ns;
volatile unsigned long backlit_progress;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static backlit_task_t first = {.priority = 1, .resume = PTHREAD_COND_INITIALIZER};
static backlit_task_t *tasks = &first, *current = &first;
static _Thread_local backlit_task_t *self;
static backlit_alarm_t *alarms;
static void (*before_time_passes)(void);
static uint64_t due_ns; /* before this, time can pass with nothing else to do */
static uint64_t flush_ns, slice_ns, slice_end_ns = BACKLIT_FOREVER, turns;
static unsigned long blocks, like_reads;
static bool masked, in_hardware;

static uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }

static uint64_t after(uint64_t ns)
{
    return ns < BACKLIT_FOREVER - backlit_clock_ns ? backlit_clock_ns + ns : BACKLIT_FOREVER;
}

/* When a task next wakes, or hardware acts. */
static uint64_t next_event_ns(void)
{
    uint64_t ns = alarms ? alarms->at_ns : BACKLIT_FOREVER;

    for (backlit_task_t *task = tasks; task; task = task->next)
        if (task->blocked)
            ns = least(ns, task->wake_ns);
    return ns;
}

static void make_ready(backlit_task_t *task)
{
    task->blocked = false;
    task->holder = NULL;
    task->turn = ++turns;
}

/* Follow each wait for a mutex from holder to holder. `idle` means that no task can ever wake.
 * After the statements of --call a caller could still go on, so such a wait gets only the hint. */
static void check_mutex_waits(bool idle)
{
    static bool was_long;
    bool is_whole = !backlit_runs_statements(), is_long = false;

    for (backlit_task_t *task = tasks; task; task = task->next) {
        backlit_task_t *holder = task->holder;

        if (holder == task)
            backlit_hang("a deadlock: a task takes a mutex that it already holds");
        is_long |= holder && (idle || backlit_clock_ns - task->waiting_since_ns > BACKLIT_S);
        for (int i = 0; holder && i < MAX_TASKS; i++, holder = holder->holder) {
            if (holder == task)
                backlit_hang("a deadlock: tasks wait for each other's mutexes");
            if (holder->ended && (is_whole || holder != &first))
                backlit_hang("a deadlock: a task waits for a mutex whose holder has ended");
            if (idle && is_whole)
                backlit_hang("a deadlock: a task waits for a mutex whose holder never runs again");
        }
    }
    if (is_long != was_long) {
        const char *text = is_long ? LONG_WAIT_HINT " a task is still waiting for a mutex; make "
                                     "sure that its holder gives it back on every path"
                                   : LONG_WAIT_HINT " "; /* no message withdraws a hint */

        backlit_send((struct record){.kind = HINT, .size = strlen(text)}, text);
        was_long = is_long;
    }
}

static void handle_events(void)
{
    backlit_progress++;
    while (alarms && alarms->at_ns <= backlit_clock_ns) {
        backlit_alarm_t *alarm = alarms;

        alarms = alarm->next;
        in_hardware = true;
        alarm->function(alarm);
        in_hardware = false;
    }
    for (backlit_task_t *task = tasks; task; task = task->next)
        if (task->blocked && task->wake_ns <= backlit_clock_ns)
            make_ready(task);
    if (slice_ns && slice_end_ns <= backlit_clock_ns) {
        current->turn = ++turns;
        slice_end_ns = (backlit_clock_ns / slice_ns + 1) * slice_ns;
    }
    if (flush_ns <= backlit_clock_ns) {
        check_mutex_waits(false);
        backlit_send((struct record){.kind = TICK}, NULL);
        if (!self->blocked) /* a sleep takes no real time, so nothing waits for its end */
            fflush(stdout);
        flush_ns = backlit_clock_ns + FLUSH_NS;
    }
    due_ns = least(next_event_ns(), least(flush_ns, slice_end_ns));
}

static backlit_task_t *most_urgent(void)
{
    backlit_task_t *best = NULL;

    for (backlit_task_t *task = tasks; task; task = task->next)
        if (!task->blocked && !task->suspended
            && (!best || task->priority > best->priority
                || (task->priority == best->priority && task->turn < best->turn)))
            best = task;
    return best;
}

static void await_turn(backlit_task_t *next)
{
    pthread_mutex_lock(&lock);
    if (next) {
        current = next;
        pthread_cond_signal(&next->resume);
    }
    while (current != self && !(self->ended && self != &first))
        pthread_cond_wait(&self->resume, &lock);
    pthread_mutex_unlock(&lock);
    if (self->ended)
        longjmp(self->end, 1); /* as in an RTOS, no destructor runs */
}

static void notice_registers(void)
{
    if (before_time_passes) {
        in_hardware = true;
        before_time_passes();
        in_hardware = false;
    }
}

/* Let the most urgent task run. While there is none, time passes. */
static void schedule(void)
{
    bool can_run = !self->blocked && !self->suspended && !self->ended;
    backlit_task_t *next;

    if (in_hardware || (can_run && (masked || backlit_transfer_is_open)))
        return;
    if (masked)
        backlit_crash("a task blocked while interrupts were masked");
    notice_registers();
    while (!(next = most_urgent())) {
        uint64_t ns = next_event_ns();

        if (ns == BACKLIT_FOREVER) {
            check_mutex_waits(true);
            backlit_finish(IDLE, "");
        }
        if (ns > backlit_clock_ns)
            backlit_clock_ns = ns;
        handle_events();
    }
    if (next != self)
        await_turn(next);
}

static void pass(uint64_t ns)
{
    if (in_hardware)
        return;
    if (self != current)
        backlit_unsupported("a thread that is not one of the SDK's tasks called the SDK");
    uint64_t end_ns = after(ns);

    backlit_progress++;
    like_reads = 0;
    notice_registers();
    while (due_ns <= end_ns) {
        if (due_ns > backlit_clock_ns)
            backlit_clock_ns = due_ns;
        handle_events();
        schedule();
    }
    if (end_ns > backlit_clock_ns)
        backlit_clock_ns = end_ns;
}

uint64_t backlit_now_ns(void) { return backlit_clock_ns; }

void backlit_busy_ns(uint64_t ns)
{
    blocks = 0;
    pass(ns);
    if (ns >= BACKLIT_MS)
        backlit_send((struct record){.kind = TICK}, NULL); /* the time of what is printed next */
}

void backlit_call(void) { backlit_busy_ns(backlit_call_ns); }

static uint64_t count_at(uint64_t ns, uint32_t hz)
{
    return ns / BACKLIT_S * hz + ns % BACKLIT_S * hz / BACKLIT_S;
}

uint64_t backlit_counter(uint32_t hz)
{
    static uint64_t last;
    unsigned long reads = like_reads;

    if (reads >= IDLE_READS) {
        uint64_t next_ns =
            (last + 1) / hz * BACKLIT_S + ((last + 1) % hz * BACKLIT_S + hz - 1) / hz;

        /* Another task may change what the loop waits for, so stop at the next event too. */
        if (last == count_at(backlit_clock_ns, hz) && due_ns > backlit_clock_ns)
            pass(least(next_ns, due_ns) - backlit_clock_ns);
        reads = 0;
    }
    backlit_call();
    uint64_t count = count_at(backlit_clock_ns, hz);

    like_reads = count == last ? reads + 1 : 0;
    return last = count;
}

bool backlit_wait(const void *event, uint64_t until_ns)
{
    if (until_ns <= backlit_clock_ns)
        return false;
    if (in_hardware)
        backlit_crash("an interrupt handler blocked");
    self->blocked = true;
    self->signalled = false;
    self->event = event;
    self->wake_ns = until_ns;
    due_ns = least(due_ns, until_ns);
    blocks = like_reads = 0;
    schedule();
    backlit_send((struct record){.kind = TICK}, NULL);
    return self->signalled;
}

bool backlit_wait_for_mutex(const void *event, uint64_t until_ns, backlit_task_t *holder)
{
    self->holder = until_ns == BACKLIT_FOREVER ? holder : NULL;
    self->waiting_since_ns = backlit_clock_ns;
    check_mutex_waits(false);
    bool signalled = backlit_wait(event, until_ns);

    check_mutex_waits(false);
    return signalled;
}

void backlit_sleep_ns(uint64_t ns) { backlit_wait(NULL, after(ns)); }

void backlit_signal(const void *event)
{
    for (backlit_task_t *task = tasks; task; task = task->next)
        if (task->blocked && task->event == event) {
            task->signalled = true;
            make_ready(task);
        }
    schedule();
}

static void *run_task(void *task)
{
    self = task;
    if (!setjmp(self->end)) {
        await_turn(NULL);
        self->function(self->argument);
        backlit_task_end(self);
    }
    return NULL;
}

void backlit_task_start(void (*function)(void *), void *argument, int priority,
                        backlit_task_t **handle)
{
    backlit_task_t **end = &tasks, *task = calloc(1, sizeof *task);
    int count = 0;

    for (backlit_call(); *end; end = &(*end)->next)
        count++;
    *task = (backlit_task_t){.function = function, .argument = argument, .priority = priority};
    pthread_cond_init(&task->resume, NULL);
    if (count >= MAX_TASKS || pthread_create(&task->thread, NULL, run_task, task))
        backlit_unsupported("a program can have at most %d tasks at a time", MAX_TASKS);
    pthread_detach(task->thread);
    make_ready(*end = task);
    if (handle)
        *handle = task;
    schedule();
}

/* The task's record stays, as the program may still hold its handle. */
void backlit_task_end(backlit_task_t *task)
{
    for (backlit_task_t **each = &tasks; *each; each = &(*each)->next)
        if (*each == task) {
            *each = task->next;
            break;
        }
    pthread_mutex_lock(&lock);
    task->ended = true;
    pthread_cond_signal(&task->resume);
    pthread_mutex_unlock(&lock);
    check_mutex_waits(false);
    if (task == self)
        backlit_mask_interrupts(false);
    schedule();
}

void backlit_task_suspend(backlit_task_t *task, bool suspended)
{
    backlit_call();
    if (task->suspended && !suspended)
        make_ready(task);
    task->suspended = suspended;
    schedule();
}

void backlit_task_set_priority(backlit_task_t *task, int priority)
{
    task->priority = priority;
    schedule();
}

backlit_task_t *backlit_task_self(void) { return self; }
int backlit_task_priority(backlit_task_t *task) { return task->priority; }
void **backlit_task_data(backlit_task_t *task) { return &task->data; }
bool backlit_interrupts_are_masked(void) { return masked; }
void backlit_before_time_passes(void (*function)(void)) { before_time_passes = function; }

void backlit_yield(void)
{
    backlit_call();
    self->turn = ++turns;
    schedule();
}

void backlit_time_slice(uint64_t tick_ns)
{
    if (slice_ns == tick_ns)
        return;
    slice_ns = tick_ns;
    slice_end_ns = (backlit_clock_ns / slice_ns + 1) * slice_ns;
    due_ns = least(due_ns, slice_end_ns);
}

bool backlit_mask_interrupts(bool mask)
{
    backlit_call();
    bool was = masked;

    if (mask != was) {
        masked = mask;
        backlit_send((struct record){.kind = MASK, .a = mask}, NULL);
        schedule();
    }
    return was;
}

void backlit_critical_section(bool enter)
{
    static unsigned depth;
    static bool was_masked;

    if (enter) {
        bool was = backlit_mask_interrupts(true);

        if (!depth++)
            was_masked = was;
    } else if (depth && !--depth) {
        backlit_mask_interrupts(was_masked);
    }
}

void backlit_alarm_set(backlit_alarm_t *alarm, uint64_t at_ns)
{
    backlit_alarm_t **each;

    for (each = &alarms; *each && *each != alarm; each = &(*each)->next) {}
    if (*each)
        *each = alarm->next;
    if ((alarm->at_ns = at_ns) == BACKLIT_FOREVER)
        return;
    for (each = &alarms; *each && (*each)->at_ns <= at_ns; each = &(*each)->next) {}
    alarm->next = *each;
    *each = alarm;
    due_ns = least(due_ns, at_ns);
}

void backlit_start_tasks(void)
{
    self = &first;
    first.thread = pthread_self();
}

/* Loops that call nothing, as in `while (!done) {}`, must let time pass too. */

static void spin(void)
{
    if (masked)
        backlit_hang(
            "the program stays in a loop with interrupts masked, as an error handler does");
    pass(BACKLIT_MS);
}

/* The compiler calls this in each basic block of the user's code. */
void __sanitizer_cov_trace_pc(void)
{
    if (!self)
        return;
    backlit_progress++;
    if (++blocks >= ENDLESS_BLOCKS && blocks % (BLOCKS_PER_MS / 100) == 0)
        spin();
    else if (blocks % BLOCKS_PER_MS == 0)
        pass(BACKLIT_MS);
}

/* GCC leaves that call out of `while (1) {}`. Nothing else uses the processor with no progress. */
static void on_processor_time(int number)
{
    static unsigned long seen, times;
    sigset_t own;

    if (self != current) {
        pthread_kill(current->thread, number);
        return;
    }
    times = seen == backlit_progress ? times + 1 : 0;
    seen = backlit_progress;
    if (times < 4)
        return;
    sigemptyset(&own);
    sigaddset(&own, number);
    pthread_sigmask(SIG_UNBLOCK, &own, NULL);
    for (;;)
        spin();
}

void backlit_watch_for_empty_loops(void)
{
    struct sigaction action = {.sa_handler = on_processor_time, .sa_flags = SA_RESTART};

    sigaction(SIGVTALRM, &action, NULL);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){{0, 25000}, {0, 25000}}, NULL);
}
