/* Each wait must take exactly its virtual time. Together they would take days. */
#include "check.h"
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/wait.h>

#define S 1000000000LL
#define TAKES(length_ns, condition) \
    do { \
        long long start = now_ns(); \
        CHECK(condition); \
        long long took = now_ns() - start; \
        if (took != (length_ns)) \
            printf("took %lld ns\n", took); \
        CHECK(took == (length_ns)); \
    } while (0)

static const struct timespec hour = { 3600 };
static volatile sig_atomic_t signals;
static int ends[2];
static sem_t semaphore;
static char byte;

static void count(int number) { signals++; }
static void post(union sigval value) { sem_post(value.sival_ptr); }

static void *write_later(void *unused)
{
    sleep(100);
    CHECK(write(ends[1], "!", 1) == 1);
    sleep(100);
    sem_post(&semaphore);
    sleep(100);
    return NULL;
}

static struct timespec *in_an_hour(void)
{
    static struct timespec when;
    clock_gettime(CLOCK_REALTIME, &when);
    when.tv_sec += 3600;
    return &when;
}

static int spin(long long length_ns)
{
    for (long long start = now_ns(); now_ns() - start < length_ns;)
        ;
    return usleep(1) == 0;
}

static void sleeps(void)
{
    struct timeval before, after;
    TAKES(10000, usleep(10) == 0);
    TAKES(3600 * S, syscall(SYS_nanosleep, &hour, NULL) == 0);
    TAKES(3600 * S, !clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, in_an_hour(), NULL));
    FAILS(nanosleep(&(struct timespec){ 0, S }, NULL), EINVAL);
    TAKES(11000, spin(10000));
    TAKES(361000, spin(360000));
    TAKES(2 * S + 1000, spin(2 * S));
    time_t then = time(NULL);
    clock_t used = clock();
    CHECK(!gettimeofday(&before, NULL) && !sleep(5) && !gettimeofday(&after, NULL));
    CHECK(after.tv_sec - before.tv_sec == 5 && time(NULL) - then == 5);
    CHECK(clock() - used == 5 * CLOCKS_PER_SEC);
}

static void descriptors(void)
{
    pthread_t thread;
    fd_set set = { 0 };
    struct timeval limit = { 3600 };
    struct epoll_event event = { EPOLLIN };
    int epoll = epoll_create1(0);
    CHECK(pipe(ends) == 0 && epoll_ctl(epoll, EPOLL_CTL_ADD, ends[0], &event) == 0);
    struct pollfd one = { ends[0], POLLIN, -1 };

    TAKES(3600 * S, poll(&one, 1, 3600000) == 0 && one.revents == 0);
    TAKES(3600 * S, ppoll(&one, 1, &hour, NULL) == 0);
    TAKES(3600 * S, epoll_wait(epoll, &event, 1, 3600000) == 0);
    TAKES(3600 * S, syscall(SYS_epoll_pwait2, epoll, &event, 1, &hour, NULL, 8) == 0);
    FD_SET(ends[0], &set);
    TAKES(3600 * S, select(ends[0] + 1, &set, NULL, NULL, &limit) == 0);
    CHECK(!FD_ISSET(ends[0], &set) && limit.tv_sec == 0);
    TAKES(3600 * S, sem_timedwait(&semaphore, in_an_hour()) == -1 && errno == ETIMEDOUT);

    pthread_create(&thread, NULL, write_later, NULL);
    TAKES(100 * S, epoll_wait(epoll, &event, 1, 3600000) == 1);
    TAKES(0, poll(&one, 1, 3600000) == 1 && one.revents == POLLIN && read(ends[0], &byte, 1));
    TAKES(100 * S, sem_timedwait(&semaphore, in_an_hour()) == 0);
    TAKES(100 * S, pthread_timedjoin_np(thread, NULL, in_an_hour()) == 0);

    if (!fork())
        _exit(sleep(7));
    close(ends[1]);
    TAKES(7 * S, poll(&one, 1, 3600000) == 1 && one.revents == POLLHUP && wait(NULL) > 0);
}

static void timers(void)
{
    struct timespec left;
    struct itimerspec every_minute = { { 60 }, { 60 } }, setting;
    struct signalfd_siginfo info;
    sigset_t alarms, none;
    timer_t timer;
    uint64_t expiries;

    signal(SIGALRM, count); /* with SA_RESTART, which a sleep ignores */
    CHECK(alarm(100) == 0 && alarm(600) == 100);
    TAKES(600 * S, nanosleep(&hour, &left) == -1 && errno == EINTR && left.tv_sec == 3000);
    setitimer(ITIMER_REAL, &(struct itimerval){ { 60 }, { 1 } }, NULL);
    TAKES(1 * S, pause() == -1 && signals == 2);
    TAKES(60 * S, poll(NULL, 0, 3600000) == -1 && errno == EINTR && signals == 3);

    sigemptyset(&alarms);
    sigaddset(&alarms, SIGALRM);
    sigprocmask(SIG_BLOCK, &alarms, &none);
    TAKES(60 * S, ppoll(NULL, 0, &hour, &none) == -1 && errno == EINTR && signals == 4);
    TAKES(60 * S, sigtimedwait(&alarms, NULL, &hour) == SIGALRM);
    struct pollfd one = { signalfd(-1, &alarms, 0), POLLIN };
    TAKES(60 * S, poll(&one, 1, 3600000) == 1 && read(one.fd, &info, sizeof info) > 0);
    alarm(0);
    TAKES(3600 * S, sigtimedwait(&alarms, NULL, &hour) == -1 && errno == EAGAIN);

    struct sigevent event = {
        .sigev_notify = SIGEV_THREAD, .sigev_notify_function = post,
        .sigev_value.sival_ptr = &semaphore,
    };
    CHECK(!timer_create(CLOCK_MONOTONIC, &event, &timer));
    CHECK(!timer_settime(timer, 0, &every_minute, NULL));
    TAKES(120 * S, sem_wait(&semaphore) == 0 && sem_wait(&semaphore) == 0);
    CHECK(!sleep(10) && !timer_gettime(timer, &setting) && setting.it_value.tv_sec == 50);
    CHECK(!timer_delete(timer));

    one.fd = timerfd_create(CLOCK_MONOTONIC, 0);
    CHECK(!timerfd_settime(one.fd, 0, &every_minute, NULL));
    TAKES(60 * S, read(one.fd, &expiries, 8) == 8 && expiries == 1);
    TAKES(60 * S, poll(&one, 1, -1) == 1);
    TAKES(130 * S, !sleep(130) && read(one.fd, &expiries, 8) == 8 && expiries == 3);
    fcntl(one.fd, F_SETFL, O_NONBLOCK);
    FAILS(read(one.fd, &expiries, 8), EAGAIN);
    TAKES(50 * S, poll(&one, 1, 3600000) == 1);
}

int main(void)
{
    sem_init(&semaphore, 0, 0);
    sleeps();
    descriptors();
    timers();
    return 0;
}
