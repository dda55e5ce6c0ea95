// For LD_PRELOAD. Delays lavapipe's submit thread after each unlock, as a busy machine sometimes does.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

struct Start { void *(*run)(void *); void *argument; };
static __thread bool is_drivers;

static void *start_marked(void *pointer) {
    struct Start start = *(struct Start *)pointer;
    free(pointer);
    is_drivers = true;
    return start.run(start.argument);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument) {
    __typeof__(pthread_create) *create = dlsym(RTLD_NEXT, "pthread_create");
    Dl_info code;
    if (!dladdr(run, &code) || !strstr(code.dli_fname, "libvulkan_lvp")) return create(thread, attributes, run, argument);
    struct Start *start = malloc(sizeof *start);
    *start = (struct Start){run, argument};
    return create(thread, attributes, start_marked, start);
}

int pthread_mutex_unlock(pthread_mutex_t *mutex) {
    static __typeof__(pthread_mutex_unlock) *_Atomic unlock;
    if (!unlock) unlock = dlsym(RTLD_NEXT, "pthread_mutex_unlock");
    int result = unlock(mutex);
    // The driver's other threads name themselves. This one keeps the name of the test that made it.
    char name[16];
    if (is_drivers && prctl(PR_GET_NAME, name) == 0 && strstr(name, "::")) {
        fputs("delayed\n", stderr);
        usleep(10 * 1000);
    }
    return result;
}
