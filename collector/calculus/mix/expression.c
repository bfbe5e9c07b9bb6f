#include "collector/calculus/mix/expression.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { SHOWN_BYTES = 60 }; /* of the text, on each side of a mark */

typedef struct {
    expression *e;
    const text_list *known;
    const char *next;
    unsigned depth;
    error *err;
} parser;

/* The value of a piece of the text. */
typedef struct {
    bool traffic;
    double number;      /* if it is not traffic */
    double least, most; /* if it is: the factors by which its classes are multiplied */
    size_t first;       /* of its nodes */
} value;

static bool is_continuation(char c)
{
    return ((unsigned char)c & 0xc0) == 0x80;
}

bool expression_error_at(const expression *e, size_t at, error *err)
{
    size_t from = at > SHOWN_BYTES ? at - SHOWN_BYTES : 0;
    while (is_continuation(e->text[from]) && from < at)
        from++;
    char before[4 * SHOWN_BYTES + 1], after[SHOWN_BYTES + 1], reason[sizeof err->text];
    text_clean(before, sizeof before, e->text + from, at - from);
    text_clean(after, sizeof after, e->text + at, strlen(e->text + at));
    memcpy(reason, err->text, sizeof reason);
    error_fill(err, err->kind, "--mix: %s\n  %s%s\n  %*s^", reason, before, after,
               (int)text_width(before), "");
    return false;
}

#define FAIL(p, where, ...)                          \
    (error_fill((p)->err, ERROR_USAGE, __VA_ARGS__), \
     expression_error_at((p)->e, (size_t)((where) - (p)->e->text), (p)->err), error_failed())

static bool in_word(char c)
{
    return c && !isspace((unsigned char)c) && !strchr("+-*/(),@%'\"", c);
}

bool expression_is_ambiguous(const char *text)
{
    for (const char *c = text; *c; c++)
        if ((*c == '-' || *c == '/') && (*c == '/' || (c > text && in_word(c[-1]))) &&
            in_word(c[1]) && (!isdigit((unsigned char)c[1]) || *c == '-'))
            return true;
    return false;
}

/* The length of the @ and the rate that `text` starts with, or 0. It sets the node's kind and
 * number. */
static size_t read_rate(const char *text, expression_node *node)
{
    if (*text != '@')
        return 0;
    const char *start = text + 1 + strspn(text + 1, " ");
    const char *unit = start + strspn(start, "0123456789.");
    const char *end = unit + strspn(unit, " ");
    while (in_word(*end))
        end++;
    if (unit == start || end - unit < 3)
        return 0;
    node->kind = strncasecmp(end - 3, "rps", 3) == 0 ? NODE_RPS : NODE_BPS;
    AUTO_FREE char *rate = mem_printf("%.*s", (int)(end - start), start);
    /* Both units take the same prefixes. */
    if (node->kind == NODE_RPS)
        rate[end - 3 - start] = 'b';
    bool is_rate =
        strncasecmp(end - 2, "ps", 2) == 0 && units_parse_bps(rate, &node->number, &(error){0});
    return is_rate ? (size_t)(end - text) : 0;
}

bool expression_has_place(const char *text)
{
    for (const char *at = text; (at = strchr(at, '@')); at++)
        if (!read_rate(at, &(expression_node){0}))
            return true;
    return false;
}

bool expression_has_rates(const expression *e)
{
    for (size_t i = 0; i < e->count; i++)
        if (e->nodes[i].kind == NODE_BPS || e->nodes[i].kind == NODE_RPS)
            return true;
    return false;
}

static const char *next_token(parser *p)
{
    while (isspace((unsigned char)*p->next))
        p->next++;
    return p->next;
}

static bool accept(parser *p, char c)
{
    bool found = *next_token(p) == c;
    p->next += found;
    return found;
}

/* The length of the word at p->next, or of a longer known name that holds - or /. */
static size_t word_length(const parser *p)
{
    size_t length = 0;
    while (in_word(p->next[length]))
        length++;
    for (size_t i = 0; p->known && i < p->known->count; i++) {
        const char *name = p->known->items[i];
        size_t n = strlen(name);
        if (n > length && !strpbrk(name, "+*(),@%'\" ") && strncmp(p->next, name, n) == 0 &&
            !in_word(p->next[n]))
            length = n;
    }
    return length;
}

static bool parse_quoted(parser *p, char **name)
{
    const char *start = p->next++;
    buffer text = {0};
    for (; *p->next && (*p->next != *start || p->next[1] == *start); p->next++) {
        p->next += *p->next == *start;
        buffer_append(&text, p->next, 1);
    }
    *name = text.data ? text.data : mem_text("");
    if (!*p->next)
        return FAIL(p, start, "this quote is never closed");
    p->next++;
    return true;
}

static bool parse_name(parser *p, char **name, const char *expected)
{
    if (*next_token(p) == '"' || *next_token(p) == '\'')
        return parse_quoted(p, name);
    size_t length = word_length(p);
    if (!length)
        return FAIL(p, p->next, "expected %s", expected);
    *name = mem_printf("%.*s", (int)length, p->next);
    p->next += length;
    return true;
}

static bool parse_number(parser *p, double *number)
{
    if (!isdigit((unsigned char)*next_token(p)) && *p->next != '.')
        return false;
    char *end;
    *number = strtod(p->next, &end);
    size_t length = (size_t)(end - p->next);
    if (!length || in_word(*end) || word_length(p) > length || memchr(p->next, 'x', length))
        return false;
    p->next = end;
    if (accept(p, '%'))
        *number /= 100;
    return true;
}

static expression_node *add_node(parser *p, node_kind kind, const char *where, size_t first)
{
    expression_node *node = MEM_PUSH(p->e->nodes, p->e->count);
    *node = (expression_node){kind, (size_t)(where - p->e->text), .first = first};
    return node;
}

static bool multiply(parser *p, node_kind kind, const char *where, value *v, double number)
{
    v->least *= number > 0 ? number : 1;
    v->most *= number > 0 ? number : 1;
    if (!isfinite(number) || v->most > EXPRESSION_MOST_FACTOR ||
        v->least < 1 / EXPRESSION_MOST_FACTOR)
        return FAIL(p, where, "a factor must lie between a millionth and a million, or be 0");
    add_node(p, kind, where, v->first)->number = number;
    return true;
}

static bool parse_sum(parser *p, value *v);

static bool need_traffic(parser *p, const value *v, const char *where)
{
    return v->traffic ||
           FAIL(p, where, "expected a class, not a number. Quote a name that reads as one");
}

static bool parse_share(parser *p, value *v)
{
    const char *start = next_token(p);
    double share;
    if (!parse_sum(p, v) || !need_traffic(p, v, start))
        return false;
    if (!accept(p, ','))
        return FAIL(p, p->next, "expected a comma and a share, as in share(web, 25%%)");
    start = next_token(p);
    if (!parse_number(p, &share) || share > 1)
        return FAIL(p, start, "expected a share of the URLs from 0 to 1, such as 0.25 or 25%%");
    return multiply(p, NODE_SHARE, start, v, share);
}

/* p->next is just past the opening bracket. */
static bool parse_bracketed(parser *p, value *v, bool (*parse)(parser *, value *))
{
    const char *bracket = p->next - 1;
    if (++p->depth > EXPRESSION_MAX_DEPTH)
        return FAIL(p, bracket, "brackets may be nested at most %d deep", EXPRESSION_MAX_DEPTH);
    if (!parse(p, v))
        return false;
    p->depth--;
    if (!*next_token(p))
        return FAIL(p, bracket, "this bracket is never closed");
    return accept(p, ')') || FAIL(p, p->next, "expected +, -, *, / or a closing bracket");
}

static bool parse_operand(parser *p, value *v)
{
    *v = (value){.least = 1, .most = 1, .first = p->e->count};
    const char *start = next_token(p);
    if (p->e->count >= EXPRESSION_MAX_NODES)
        return FAIL(p, start,
                    "a mix may have at most %d names and operators. Write * for the "
                    "classes that stay as they are",
                    EXPRESSION_MAX_NODES);
    if (parse_number(p, &v->number))
        return true;
    if (accept(p, '('))
        return parse_bracketed(p, v, parse_sum);
    v->traffic = true;
    if (accept(p, '*')) {
        add_node(p, NODE_OTHERS, start, v->first);
        return true;
    }
    if (strncmp(start, "share", strlen("share")) == 0) {
        p->next += strlen("share");
        if (accept(p, '('))
            return parse_bracketed(p, v, parse_share);
        p->next = start;
    }
    expression_node *node = add_node(p, NODE_CLASS, start, v->first);
    return parse_name(p, &node->name, "a class, a number or a bracket") &&
           (read_rate(next_token(p), &(expression_node){0}) || !accept(p, '@') ||
            parse_name(p, &node->place, "a server, a POP or a rate such as 2Gbps after @"));
}

static bool parse_factor(parser *p, value *v)
{
    const char *start = next_token(p);
    if (!parse_operand(p, v))
        return false;
    const char *sign = next_token(p);
    expression_node rate = {0};
    size_t length = read_rate(sign, &rate);
    if (!length)
        return *sign != '@' || FAIL(p, sign, "expected a rate after @, such as 2Gbps or 500rps");
    if (!need_traffic(p, v, start))
        return false;
    add_node(p, rate.kind, sign, v->first)->number = rate.number;
    p->next += length;
    return true;
}

static bool parse_product(parser *p, value *v)
{
    if (!parse_factor(p, v))
        return false;
    while (*next_token(p) == '*' || *next_token(p) == '/') {
        const char *sign = p->next++;
        value right;
        if (!parse_factor(p, &right))
            return false;
        if (right.traffic && (v->traffic || *sign == '/'))
            return FAIL(p, sign,
                        "traffic can only be multiplied or divided by a number. Quote a "
                        "name that has %c in it",
                        *sign);
        if (*sign == '/' && right.number == 0)
            return FAIL(p, sign, "this divides by zero");
        double number = right.traffic ? v->number : *sign == '/' ? 1 / right.number : right.number;
        if (right.traffic)
            *v = right;
        if (!v->traffic)
            v->number *= number;
        else if (!multiply(p, NODE_SCALE, sign, v, number))
            return false;
    }
    return true;
}

static bool parse_sum(parser *p, value *v)
{
    const char *start = next_token(p);
    if (!parse_product(p, v))
        return false;
    while (*next_token(p) == '+' || *next_token(p) == '-') {
        const char *sign = p->next++;
        const char *second = next_token(p);
        value right;
        if (!need_traffic(p, v, start) || !parse_product(p, &right) ||
            !need_traffic(p, &right, second))
            return false;
        v->least = fmin(v->least, right.least);
        v->most = fmax(v->most, right.most);
        add_node(p, *sign == '+' ? NODE_ADD : NODE_SUBTRACT, sign, v->first);
    }
    return true;
}

bool expression_parse(const char *text, const text_list *known, expression *out, error *err)
{
    *out = (expression){mem_text(text)};
    parser p = {out, known, out->text, .err = err};
    value v;
    if (!parse_sum(&p, &v))
        return false;
    if (*next_token(&p) == ')')
        return FAIL(&p, p.next, "this bracket was never opened");
    if (*p.next == '%')
        return FAIL(&p, p.next, "a share of the URLs is written share(web, 25%%)");
    if (*p.next)
        return FAIL(&p, p.next, "expected +, -, * or /. Quote a name that has spaces or signs");
    return need_traffic(&p, &v, out->text);
}

expression expression_copy(const expression *e)
{
    expression copy = {mem_text(e->text), mem_copy(e->nodes, e->count, sizeof *e->nodes), e->count};
    for (expression_node *node = copy.nodes; node < copy.nodes + copy.count; node++) {
        node->name = node->name ? mem_text(node->name) : NULL;
        node->place = node->place ? mem_text(node->place) : NULL;
    }
    return copy;
}

void expression_free(expression *e)
{
    for (size_t i = 0; i < e->count; i++) {
        free(e->nodes[i].name);
        free(e->nodes[i].place);
    }
    free(e->nodes);
    free(e->text);
    *e = (expression){0};
}
