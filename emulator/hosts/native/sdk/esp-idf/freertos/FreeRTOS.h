/* FreeRTOS, as ESP-IDF has it: tasks, notifications, queues, semaphores and critical sections. */

#pragma once

#include "esp_system.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifndef CONFIG_FREERTOS_HZ
#define CONFIG_FREERTOS_HZ 100
#endif

typedef int BaseType_t;
typedef unsigned UBaseType_t;
typedef uint32_t TickType_t, portTickType;
typedef uint8_t StackType_t;

#define portBASE_TYPE int
#define pdFALSE 0
#define pdTRUE 1
#define pdFAIL 0
#define pdPASS 1
#define errQUEUE_FULL 0
#define configTICK_RATE_HZ CONFIG_FREERTOS_HZ
#define configMAX_PRIORITIES 25
#define configMINIMAL_STACK_SIZE 1536
#define configASSERT assert
#define portMAX_DELAY ((TickType_t)0xFFFFFFFF)
#define portTICK_PERIOD_MS ((TickType_t)1000 / configTICK_RATE_HZ)
#define portTICK_RATE_MS portTICK_PERIOD_MS
#define pdMS_TO_TICKS(ms) ((TickType_t)((TickType_t)(ms) * (uint64_t)configTICK_RATE_HZ / 1000))
#define pdTICKS_TO_MS(ticks) ((TickType_t)((uint64_t)(ticks) * 1000 / configTICK_RATE_HZ))
#define tskIDLE_PRIORITY 0
#define tskNO_AFFINITY 0x7FFFFFFF

/* Tasks. */

typedef backlit_task_t *TaskHandle_t, *xTaskHandle;
typedef void (*TaskFunction_t)(void *);
typedef struct { int unused; } StaticTask_t, StaticQueue_t, StaticSemaphore_t;
typedef enum {
    eNoAction, eSetBits, eIncrement, eSetValueWithOverwrite, eSetValueWithoutOverwrite
} eNotifyAction;

BaseType_t xTaskCreate(TaskFunction_t function, const char *name, uint32_t stack_bytes,
                       void *argument, UBaseType_t priority, TaskHandle_t *handle);
TaskHandle_t xTaskCreateStatic(TaskFunction_t function, const char *name, uint32_t stack_bytes,
                               void *argument, UBaseType_t priority, StackType_t *stack,
                               StaticTask_t *memory);
void vTaskDelete(TaskHandle_t task);
void vTaskSuspend(TaskHandle_t task);
void vTaskResume(TaskHandle_t task);
UBaseType_t uxTaskPriorityGet(TaskHandle_t task);
void vTaskPrioritySet(TaskHandle_t task, UBaseType_t priority);
void vTaskSuspendAll(void);
BaseType_t xTaskResumeAll(void);
void vTaskDelay(TickType_t ticks);
BaseType_t xTaskDelayUntil(TickType_t *previous, TickType_t increment);
TickType_t xTaskGetTickCount(void);
BaseType_t xTaskNotify(TaskHandle_t task, uint32_t value, eNotifyAction action);
BaseType_t xTaskNotifyWait(uint32_t clear_on_entry, uint32_t clear_on_exit, uint32_t *value,
                           TickType_t ticks);
uint32_t ulTaskNotifyTake(BaseType_t clear, TickType_t ticks);

#define xTaskCreatePinnedToCore(f, name, stack, argument, priority, handle, core) \
    xTaskCreate(f, name, stack, argument, priority, handle)
#define xTaskGetCurrentTaskHandle backlit_task_self
#define xTaskGetTickCountFromISR xTaskGetTickCount
#define vTaskDelayUntil(previous, increment) ((void)xTaskDelayUntil(previous, increment))
#define xTaskNotifyGive(task) xTaskNotify(task, 0, eIncrement)
#define vTaskNotifyGiveFromISR(task, woken) ((void)(woken), (void)xTaskNotifyGive(task))
#define taskYIELD backlit_yield
#define portYIELD backlit_yield
#define portYIELD_FROM_ISR(...) backlit_yield()

/* Queues, and the semaphores that are made of them. */

typedef struct backlit_queue *QueueHandle_t, *xQueueHandle, *SemaphoreHandle_t, *xSemaphoreHandle;

QueueHandle_t xQueueCreate(UBaseType_t length, UBaseType_t item_bytes);
void vQueueDelete(QueueHandle_t queue);
BaseType_t xQueueSend(QueueHandle_t queue, const void *item, TickType_t ticks);
BaseType_t xQueueSendToFront(QueueHandle_t queue, const void *item, TickType_t ticks);
BaseType_t xQueueOverwrite(QueueHandle_t queue, const void *item);
BaseType_t xQueueReceive(QueueHandle_t queue, void *item, TickType_t ticks);
BaseType_t xQueuePeek(QueueHandle_t queue, void *item, TickType_t ticks);
BaseType_t xQueueReset(QueueHandle_t queue);
UBaseType_t uxQueueMessagesWaiting(QueueHandle_t queue);
UBaseType_t uxQueueSpacesAvailable(QueueHandle_t queue);
SemaphoreHandle_t xSemaphoreCreateCounting(UBaseType_t most, UBaseType_t count);
SemaphoreHandle_t xSemaphoreCreateMutex(void);
BaseType_t xSemaphoreTake(SemaphoreHandle_t semaphore, TickType_t ticks);
BaseType_t xSemaphoreGive(SemaphoreHandle_t semaphore);
BaseType_t xSemaphoreTakeRecursive(SemaphoreHandle_t mutex, TickType_t ticks);
BaseType_t xSemaphoreGiveRecursive(SemaphoreHandle_t mutex);

#define xQueueSendToBack xQueueSend
#define xQueueCreateStatic(length, bytes, storage, memory) xQueueCreate(length, bytes)
#define xQueueSendFromISR(queue, item, woken) ((void)(woken), xQueueSend(queue, item, 0))
#define xSemaphoreCreateBinary() xSemaphoreCreateCounting(1, 0)
#define xSemaphoreCreateBinaryStatic(memory) xSemaphoreCreateBinary()
#define xSemaphoreCreateMutexStatic(memory) xSemaphoreCreateMutex()
#define xSemaphoreCreateRecursiveMutex xSemaphoreCreateMutex
#define xSemaphoreGiveFromISR(semaphore, woken) ((void)(woken), xSemaphoreGive(semaphore))
#define uxSemaphoreGetCount uxQueueMessagesWaiting
#define vSemaphoreDelete vQueueDelete

/* Critical sections. There is one core, so the lock itself is never taken. */

typedef struct { uint32_t owner, count; } portMUX_TYPE, spinlock_t;

#define portMUX_INITIALIZER_UNLOCKED {0, 0}
#define portMUX_INITIALIZE(lock) ((void)memset(lock, 0, sizeof(portMUX_TYPE)))
#define spinlock_initialize portMUX_INITIALIZE
#define portENTER_CRITICAL(...) backlit_critical_section(true)
#define portEXIT_CRITICAL(...) backlit_critical_section(false)
#define portENTER_CRITICAL_ISR portENTER_CRITICAL
#define portEXIT_CRITICAL_ISR portEXIT_CRITICAL
#define portENTER_CRITICAL_SAFE portENTER_CRITICAL
#define portEXIT_CRITICAL_SAFE portEXIT_CRITICAL
#define taskENTER_CRITICAL portENTER_CRITICAL
#define taskEXIT_CRITICAL portEXIT_CRITICAL
#define portDISABLE_INTERRUPTS() ((void)backlit_mask_interrupts(true))
#define portENABLE_INTERRUPTS() ((void)backlit_mask_interrupts(false))
#define taskDISABLE_INTERRUPTS portDISABLE_INTERRUPTS
#define taskENABLE_INTERRUPTS portENABLE_INTERRUPTS

#ifdef __cplusplus
}
#endif
