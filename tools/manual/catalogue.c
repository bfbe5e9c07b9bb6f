#include "tools/manual/catalogue.h"

#include <string.h>

#include "agent/settings.h"
#include "collector/cli/cli.h"
#include "collector/service/service.h"
#include "core/base/mem.h"

/* An entry points only to static tables and strings, so it outlives its set. */
static void read_options(topic *t, const option_set *set)
{
    AUTO(text_list) titles = {0};
    option_entry e;
    for (size_t i = 0; options_entry(set, i, &e); i++)
        text_list_intern(&titles, e.title);
    for (size_t group = 0; group < titles.count; group++)
        for (size_t i = 0; options_entry(set, i, &e); i++)
            if (strcmp(e.title, titles.items[group]) == 0)
                *MEM_PUSH(t->options, t->option_count) = e;
}

catalogue catalogue_read(void)
{
    catalogue c = {0};
    AUTO_FREE const command **all = cli_commands(&collect_command);
    while (all[c.command_count])
        c.command_count++;
    c.topics = mem_array(c.command_count + 1, sizeof *c.topics);
    for (size_t i = 0; i < c.command_count; i++) {
        const command *one = all[i];
        c.topics[i] =
            (topic){mem_printf("cacheprint %s", one->name), mem_printf("cacheprint-%s", one->name),
                    one->operands, one->summary, one};
        command_call *call = command_call_new(one);
        read_options(&c.topics[i], call->options);
        command_call_free(call);
    }
    topic *agent = &c.topics[c.command_count];
    *agent = (topic){mem_text("cacheprint-agent"), mem_text("cacheprint-agent"), SETTINGS_USAGE,
                     SETTINGS_SUMMARY};
    agent_settings *settings = settings_new();
    read_options(agent, settings->options);
    settings_free(settings);
    c.agent = agent;
    return c;
}

void catalogue_clear(catalogue *c)
{
    for (topic *t = c->topics; t <= c->agent; t++)
        MEM_FREE(t->name, t->page, t->options);
    free(c->topics);
}

const option_entry *topic_option(const topic *t, const option_spec *spec)
{
    for (size_t i = 0; i < t->option_count; i++)
        if (t->options[i].spec == spec)
            return &t->options[i];
    return NULL;
}

bool topic_starts_group(const topic *t, size_t index)
{
    return !index || strcmp(t->options[index].title, t->options[index - 1].title) != 0;
}

bool topic_takes_operands(const topic *t)
{
    return t->command && t->command->traits & COMMAND_OPERANDS;
}

void option_describe(const option_spec *spec, buffer *out)
{
    buffer_printf(out, "%s", spec->help);
    if (spec->type == OPTION_LIST && !strstr(spec->help, "repeated"))
        buffer_printf(out, " May be repeated.");
}

bool option_takes_value(const option_spec *spec)
{
    return spec->type != OPTION_FLAG && spec->type != OPTION_TREE;
}

void append_escaped(buffer *out, const char *text, const char *special,
                    const char *const *replacements)
{
    for (; *text; text++) {
        const char *found = strchr(special, *text);
        if (found)
            buffer_printf(out, "%s", replacements[found - special]);
        else
            buffer_append(out, text, 1);
    }
}
