#pragma once

#include "mbed_api.h"

#ifdef __cplusplus
using namespace mbed;
using namespace rtos;
using namespace std;
#endif
