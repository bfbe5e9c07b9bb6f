#include "collector/demo/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uv.h>

#include "core/base/mem.h"

static char *find_program(const char *name, error *err)
{
    char own[PATH_MAX] = "";
    size_t length = sizeof own;
    const char *slash = uv_exepath(own, &length) == 0 ? strrchr(own, '/') : NULL;
    char *path = mem_printf("%.*s/%s", slash ? (int)(slash - own) : 1, slash ? own : ".", name);
    if (access(path, X_OK) == 0)
        return path;
    error_set(err, "%s: %s. Install %s beside cacheprint", path, strerror(errno), name);
    free(path);
    return NULL;
}

static _Noreturn void exec_child(const char *path, char *const *arguments, int input,
                                 const char *log_path)
{
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    signal(SIGPIPE, SIG_DFL);
    if (input >= 0)
        dup2(input, STDIN_FILENO);
    int log = log_path ? open(log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600) : -1;
    if (log >= 0) {
        dup2(log, STDOUT_FILENO);
        dup2(log, STDERR_FILENO);
    }
    execv(path, arguments);
    _exit(EXIT_FAILURE);
}

bool process_start(process *p, const text_list *words, process_streams streams, error *err)
{
    AUTO_FREE char *path = find_program(words->items[0], err);
    if (!path)
        return false;
    AUTO_FREE char **arguments = mem_array(words->count + 1, sizeof *arguments);
    memcpy(arguments, words->items, words->count * sizeof *arguments);
    int ends[2] = {-1, -1};
    fflush(stdout);
    pid_t id = streams.piped && pipe2(ends, O_CLOEXEC) != 0 ? -1 : fork();
    if (id == 0)
        exec_child(path, arguments, ends[0], streams.log_path);
    if (id < 0)
        error_set(err, "%s: cannot start it: %s", path, strerror(errno));
    if (ends[0] >= 0)
        close(ends[0]);
    *p = (process){id > 0 ? id : 0, ends[1] >= 0 ? fdopen(ends[1], "w") : NULL};
    return id > 0;
}

bool process_wait(process *p)
{
    if (p->input)
        fclose(p->input);
    int status = -1;
    while (p->id && waitpid(p->id, &status, 0) < 0 && errno == EINTR)
        ;
    *p = (process){0};
    return status == 0;
}

void process_stop(process *p)
{
    if (p->id)
        kill(p->id, SIGTERM);
    process_wait(p);
}

bool process_has_ended(process *p)
{
    if (p->id && waitpid(p->id, NULL, WNOHANG) == p->id)
        p->id = 0;
    return !p->id;
}
