#ifndef DRIVER_H
#define DRIVER_H

#include "backlit.h"

/* Sets both chips' brightness over a link to the daemon. Returns 0 if all went well. */
int light_up(backlit_read_t read, backlit_write_t write, void *context);

/* Each target prints a line in its own way. */
void say(const char *first, const char *second);

#endif
