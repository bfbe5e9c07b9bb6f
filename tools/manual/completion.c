/* Completion for bash and zsh: commands, flags, the words of a choice, and paths. */
#include <ctype.h>
#include <string.h>

#include "core/base/mem.h"
#include "tools/manual/pages.h"

/* An option takes a path if help calls its value one of these. */
static bool takes_path(const option_spec *spec)
{
    static const char *const names[] = {"FILE", "DIR", "LOG", "GLOB", "OUT"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strstr(spec->value, names[i]))
            return true;
    return false;
}

/* The words of "a|b|FIELD" that are typed as they stand, each with a space in front. */
static void put_choices(buffer *out, const option_spec *spec)
{
    for (const char *word = strchr(spec->value, '|') ? spec->value : ""; *word;) {
        int length = (int)strcspn(word, "|");
        if (!isupper((unsigned char)*word))
            buffer_printf(out, " %.*s", length, word);
        word += length + (word[length] == '|');
    }
}

static const char *program_of(const topic *t)
{
    return t->command ? "cacheprint" : t->name;
}

/* ---- bash ---- */

static void bash_topic(buffer *out, const topic *t)
{
    buffer_printf(out, "    %s)\n        case $previous in\n", t->command ? t->command->name : "*");
    for (const option_entry *e = t->options; e < t->options + t->option_count; e++) {
        if (!option_takes_value(e->spec))
            continue;
        buffer_printf(out, "        --%s", e->spec->name);
        if (e->spec->letter)
            buffer_printf(out, " | -%c", e->spec->letter);
        buffer_printf(out, ") %swords='", takes_path(e->spec) ? "paths=1 " : "");
        put_choices(out, e->spec);
        buffer_printf(out, "' ;;\n");
    }
    buffer_printf(out, "        *)\n            words='--help");
    for (const option_entry *e = t->options; e < t->options + t->option_count; e++)
        if (e->spec->type != OPTION_TREE)
            buffer_printf(out, " --%s", e->spec->name);
    buffer_printf(out, "'\n%s            ;;\n        esac\n        ;;\n",
                  topic_takes_operands(t) ? "            [[ $word == -* ]] || paths=1 words=''\n"
                                          : "");
}

void completion_bash(const topic *topics, size_t count, buffer *out)
{
    const char *program = program_of(topics);
    buffer_printf(out,
                  "# bash completion for %s\n\n"
                  "_%s() {\n"
                  "    local word=$2 previous=$3 words='' paths=''\n"
                  "    # bash cuts --flag=value into three words.\n"
                  "    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}\n"
                  "    case ${COMP_WORDS[1]} in\n",
                  program, program);
    for (size_t i = 0; i < count; i++)
        bash_topic(out, &topics[i]);
    buffer_printf(out, "    esac\n");
    if (topics->command) {
        buffer_printf(out, "    if [[ $COMP_CWORD == 1 || $previous == help ]]; then\n"
                           "        paths='' words='--help --version help");
        for (size_t i = 0; i < count; i++)
            buffer_printf(out, " %s", topics[i].command->name);
        buffer_printf(out, "'\n    fi\n");
    }
    buffer_printf(out,
                  "    [[ -z $paths ]] || compopt -o default\n"
                  "    mapfile -t COMPREPLY < <(compgen -W \"$words\" -- \"$word\")\n"
                  "}\n\ncomplete -F _%s %s\n",
                  program, program);
}

/* ---- zsh ---- */

/* Inside single quotes, and inside a specification of _arguments. */
static void put_zsh(buffer *out, const char *text)
{
    append_escaped(out, text, "'[]:\\", (const char *[]){"'\\''", "\\[", "\\]", "\\:", "\\\\"});
}

static void zsh_flag(buffer *out, const char *flag, const option_spec *spec)
{
    bool valued = option_takes_value(spec);
    const char *joint = !valued ? "" : flag[1] == '-' ? "=" : "+";
    buffer_printf(out, " \\\n        '%s%s%s[", spec->type == OPTION_LIST ? "*" : "", flag, joint);
    put_zsh(out, spec->help);
    buffer_printf(out, "]");
    if (valued) {
        buffer_printf(out, ":");
        put_zsh(out, spec->value);
        buffer_printf(out, ":%s", takes_path(spec) ? "_files" : "");
    }
    if (valued && !takes_path(spec) && strchr(spec->value, '|')) {
        buffer_printf(out, "(");
        put_choices(out, spec);
        buffer_printf(out, " )");
    }
    buffer_printf(out, "'");
}

static void zsh_topic(buffer *out, const topic *t)
{
    buffer_printf(out, "    _arguments -S '--help[List the options.]'");
    for (const option_entry *e = t->options; e < t->options + t->option_count; e++) {
        char flag[64];
        snprintf(flag, sizeof flag, "--%s", e->spec->name);
        if (e->spec->type != OPTION_TREE)
            zsh_flag(out, flag, e->spec);
        if (e->spec->letter)
            zsh_flag(out, (char[]){'-', e->spec->letter, '\0'}, e->spec);
    }
    buffer_printf(out, "%s\n", topic_takes_operands(t) ? " \\\n        '*:source:_files'" : "");
}

void completion_zsh(const topic *topics, size_t count, buffer *out)
{
    buffer_printf(out, "#compdef %s\n\n", program_of(topics));
    if (!topics->command) {
        zsh_topic(out, topics);
        return;
    }
    buffer_printf(out, "if [[ $CURRENT == 2 || $words[2] == help ]]; then\n"
                       "    local -a choices=(\n");
    for (size_t i = 0; i < count; i++) {
        buffer_printf(out, "        '%s:", topics[i].command->name);
        put_zsh(out, topics[i].summary);
        buffer_printf(out, "'\n");
    }
    buffer_printf(out, "    )\n    _describe command choices\n    return\nfi\n\n"
                       "shift words\n(( CURRENT-- ))\ncase $words[1] in\n");
    for (size_t i = 0; i < count; i++) {
        buffer_printf(out, "%s)\n", topics[i].command->name);
        zsh_topic(out, &topics[i]);
        buffer_printf(out, "    ;;\n");
    }
    buffer_printf(out, "esac\n");
}
