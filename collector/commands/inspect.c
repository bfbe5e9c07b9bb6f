#include "collector/report/inspect.h"

#include "collector/commands/command.h"

/* Nothing is profiled, so of the options for logs it takes only those that read them. */
static void add_options(command_call *call)
{
    options_add(call->options, "Reading logs", log_options, &call->subject.scan.log);
}

static bool answer(const command_call *call, report *out, error *err)
{
    if (!call->subject.operands.count)
        return error_usage(err, "inspect needs a log: cacheprint inspect access.log");
    inspect_answer a = {0};
    bool ok = inspect_query(&call->subject, &a, err);
    inspect_report(&a, out);
    inspect_answer_clear(&a);
    return ok;
}

const command inspect_command = {
    .name = "inspect",
    .operands = "LOG...",
    .summary = "Show how a log is understood, or propose the flags that read it.",
    .traits = COMMAND_OPERANDS | COMMAND_REPORT,
    .add_options = add_options,
    .answer = answer,
};
