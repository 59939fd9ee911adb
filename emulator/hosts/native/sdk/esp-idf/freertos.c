#include "freertos/FreeRTOS.h"

#define TICK_NS (BACKLIT_S / configTICK_RATE_HZ)
#define ABOVE_ALL (configMAX_PRIORITIES + 1)

struct task {
    TaskFunction_t function;
    void *argument;
    const char *name;
    int own_priority; /* without what it inherits through a mutex */
    unsigned mutexes;
    uint32_t notification;
    bool notified;
};

struct backlit_queue {
    unsigned length, item_bytes, count, depth;
    bool is_mutex;
    TaskHandle_t holder;
    uint8_t items[];
};

static unsigned scheduler_locks;

static TaskHandle_t or_self(TaskHandle_t handle) { return handle ? handle : backlit_task_self(); }

static struct task *task_of(TaskHandle_t handle)
{
    void **data = backlit_task_data(or_self(handle));

    if (!*data) {
        *data = calloc(1, sizeof(struct task));
        ((struct task *)*data)->own_priority = backlit_task_priority(or_self(handle));
    }
    return *data;
}

/* A wait ends on a tick, so it is up to one tick shorter than asked. */
static uint64_t deadline_ns(TickType_t ticks)
{
    backlit_call();
    if (ticks && scheduler_locks)
        backlit_crash("a task blocked while the scheduler is suspended");
    return ticks == portMAX_DELAY ? BACKLIT_FOREVER
                                  : (backlit_now_ns() / TICK_NS + ticks) * TICK_NS;
}

static void run_task(void *data)
{
    struct task *task = data;

    task->function(task->argument);
    backlit_crash("the task '%s' returned; a task must end with vTaskDelete", task->name);
}

BaseType_t xTaskCreate(TaskFunction_t function, const char *name, uint32_t stack_bytes,
                       void *argument, UBaseType_t priority, TaskHandle_t *handle)
{
    struct task *task = malloc(sizeof *task);
    TaskHandle_t started;

    if (priority >= configMAX_PRIORITIES)
        backlit_crash("the priority %u is over the highest, %d", priority,
                      configMAX_PRIORITIES - 1);
    *task = (struct task){function, argument, strdup(name ? name : ""), priority};
    backlit_time_slice(TICK_NS);
    backlit_task_start(run_task, task, -1, &started);
    *backlit_task_data(started) = task;
    if (handle)
        *handle = started;
    backlit_task_set_priority(started, priority);
    return pdPASS;
}

TaskHandle_t xTaskCreateStatic(TaskFunction_t function, const char *name, uint32_t stack_bytes,
                               void *argument, UBaseType_t priority, StackType_t *stack,
                               StaticTask_t *memory)
{
    TaskHandle_t handle;

    xTaskCreate(function, name, stack_bytes, argument, priority, &handle);
    return handle;
}

void vTaskDelete(TaskHandle_t task) { backlit_task_end(or_self(task)); }
void vTaskSuspend(TaskHandle_t task) { backlit_task_suspend(or_self(task), true); }
void vTaskResume(TaskHandle_t task) { backlit_task_suspend(task, false); }
UBaseType_t uxTaskPriorityGet(TaskHandle_t task) { return backlit_task_priority(or_self(task)); }
TickType_t xTaskGetTickCount(void) { return backlit_counter(configTICK_RATE_HZ); }

void vTaskPrioritySet(TaskHandle_t task, UBaseType_t priority)
{
    task_of(task)->own_priority = priority;
    backlit_task_set_priority(or_self(task), priority);
}

void vTaskSuspendAll(void)
{
    backlit_call();
    task_of(NULL);
    scheduler_locks++;
    backlit_task_set_priority(backlit_task_self(), ABOVE_ALL);
}

BaseType_t xTaskResumeAll(void)
{
    if (scheduler_locks && !--scheduler_locks)
        backlit_task_set_priority(backlit_task_self(), task_of(NULL)->own_priority);
    return pdFALSE;
}

void vTaskDelay(TickType_t ticks)
{
    if (ticks)
        backlit_wait(NULL, deadline_ns(ticks));
    else
        backlit_yield();
}

BaseType_t xTaskDelayUntil(TickType_t *previous, TickType_t increment)
{
    TickType_t passed = xTaskGetTickCount() - *previous;

    *previous += increment;
    vTaskDelay(passed < increment ? increment - passed : 0);
    return passed < increment;
}

BaseType_t xTaskNotify(TaskHandle_t handle, uint32_t value, eNotifyAction action)
{
    backlit_call();
    if (!handle)
        backlit_crash("a notification was sent to a NULL task");
    struct task *task = task_of(handle);

    if (action == eSetValueWithoutOverwrite && task->notified)
        return pdFAIL;
    if (action == eSetBits)
        task->notification |= value;
    else if (action != eNoAction)
        task->notification = action == eIncrement ? task->notification + 1 : value;
    task->notified = true;
    backlit_signal(task);
    return pdPASS;
}

BaseType_t xTaskNotifyWait(uint32_t clear_on_entry, uint32_t clear_on_exit, uint32_t *value,
                           TickType_t ticks)
{
    struct task *task = task_of(NULL);
    uint64_t until_ns = deadline_ns(ticks);

    if (!task->notified) {
        task->notification &= ~clear_on_entry;
        backlit_wait(task, until_ns);
    }
    if (value)
        *value = task->notification;
    if (!task->notified)
        return pdFALSE;
    task->notification &= ~clear_on_exit;
    task->notified = false;
    return pdTRUE;
}

uint32_t ulTaskNotifyTake(BaseType_t clear, TickType_t ticks)
{
    struct task *task = task_of(NULL);
    uint64_t until_ns = deadline_ns(ticks);

    if (!task->notification)
        backlit_wait(task, until_ns);
    uint32_t value = task->notification;

    task->notification = clear || !value ? 0 : value - 1;
    task->notified = false;
    return value;
}

QueueHandle_t xQueueCreate(UBaseType_t length, UBaseType_t item_bytes)
{
    QueueHandle_t queue = length ? calloc(1, sizeof *queue + (size_t)length * item_bytes) : NULL;

    if (queue) {
        queue->length = length;
        queue->item_bytes = item_bytes;
    }
    return queue;
}

static QueueHandle_t valid(QueueHandle_t queue)
{
    if (!queue)
        backlit_crash("a queue or a semaphore was used, and its handle is NULL");
    return queue;
}

static BaseType_t put(QueueHandle_t queue, const void *item, TickType_t ticks, bool at_front)
{
    uint64_t until_ns = deadline_ns(ticks);
    size_t bytes = valid(queue)->item_bytes;

    while (queue->count == queue->length)
        if (!backlit_wait(queue, until_ns))
            return pdFAIL;
    if (at_front)
        memmove(queue->items + bytes, queue->items, queue->count * bytes);
    if (bytes)
        memcpy(queue->items + (at_front ? 0 : queue->count * bytes), item, bytes);
    queue->count++;
    backlit_signal(queue);
    return pdPASS;
}

static BaseType_t get(QueueHandle_t queue, void *item, TickType_t ticks, bool removes)
{
    uint64_t until_ns = deadline_ns(ticks);
    size_t bytes = valid(queue)->item_bytes;
    TaskHandle_t self = backlit_task_self();

    while (!queue->count) {
        int priority = backlit_task_priority(self);

        if (queue->holder && ticks && backlit_task_priority(queue->holder) < priority)
            backlit_task_set_priority(queue->holder, priority);
        if (!queue->count && !backlit_wait_for_mutex(queue, until_ns, queue->holder))
            return pdFAIL;
    }
    if (bytes)
        memcpy(item, queue->items, bytes);
    if (removes) {
        memmove(queue->items, queue->items + bytes, --queue->count * bytes);
        if (queue->is_mutex)
            task_of(queue->holder = self)->mutexes++;
        backlit_signal(queue);
    }
    return pdPASS;
}

void vQueueDelete(QueueHandle_t queue) { free(valid(queue)); }
BaseType_t xQueueSend(QueueHandle_t q, const void *item, TickType_t t)
{
    return put(q, item, t, false);
}
BaseType_t xQueueSendToFront(QueueHandle_t q, const void *item, TickType_t t)
{
    return put(q, item, t, true);
}
BaseType_t xQueueReceive(QueueHandle_t q, void *item, TickType_t t)
{
    return get(q, item, t, true);
}
BaseType_t xQueuePeek(QueueHandle_t q, void *item, TickType_t t) { return get(q, item, t, false); }
BaseType_t xSemaphoreTake(SemaphoreHandle_t q, TickType_t t) { return get(q, NULL, t, true); }
UBaseType_t uxQueueMessagesWaiting(QueueHandle_t q) { return backlit_call(), valid(q)->count; }
UBaseType_t uxQueueSpacesAvailable(QueueHandle_t q)
{
    return valid(q)->length - uxQueueMessagesWaiting(q);
}

BaseType_t xQueueOverwrite(QueueHandle_t queue, const void *item)
{
    backlit_call();
    memcpy(valid(queue)->items, item, queue->item_bytes);
    queue->count = 1;
    backlit_signal(queue);
    return pdPASS;
}

BaseType_t xQueueReset(QueueHandle_t queue)
{
    valid(queue)->count = 0;
    backlit_signal(queue);
    return pdPASS;
}

SemaphoreHandle_t xSemaphoreCreateCounting(UBaseType_t most, UBaseType_t count)
{
    QueueHandle_t semaphore = count <= most ? xQueueCreate(most, 0) : NULL;

    if (semaphore)
        semaphore->count = count;
    return semaphore;
}

SemaphoreHandle_t xSemaphoreCreateMutex(void)
{
    QueueHandle_t mutex = xSemaphoreCreateCounting(1, 1);

    mutex->is_mutex = true;
    return mutex;
}

BaseType_t xSemaphoreGive(SemaphoreHandle_t semaphore)
{
    TaskHandle_t holder = valid(semaphore)->holder;

    if (holder && holder != backlit_task_self())
        backlit_crash("a task gave a mutex that another task holds");
    semaphore->holder = NULL;
    BaseType_t result = put(semaphore, NULL, 0, false);

    if (holder && !--task_of(holder)->mutexes && !scheduler_locks)
        backlit_task_set_priority(holder, task_of(holder)->own_priority);
    return result;
}

BaseType_t xSemaphoreTakeRecursive(SemaphoreHandle_t mutex, TickType_t ticks)
{
    if (valid(mutex)->holder != backlit_task_self() && !xSemaphoreTake(mutex, ticks))
        return pdFAIL;
    mutex->depth++;
    return pdPASS;
}

BaseType_t xSemaphoreGiveRecursive(SemaphoreHandle_t mutex)
{
    if (valid(mutex)->holder != backlit_task_self())
        return pdFAIL;
    return --mutex->depth ? pdPASS : xSemaphoreGive(mutex);
}
