/* The new keywords of C23, for a compiler that knows only its draft. */

#if __STDC_VERSION__ < 202311L && !(__GNUC__ >= 13) && !(__clang_major__ >= 17)
#include <assert.h>
#include <stdalign.h>
#include <stdbool.h>
#define nullptr ((void *)0)
#define thread_local _Thread_local
#define constexpr const
#endif
