/* Prints the method and path of each row of the collector's route tables, and of each question. */
#include "collector/commands/command.h"
#include "collector/service/service.h"

int main(void)
{
    for (const service_module *const *m = service_modules; *m; m++)
        for (const http_route *r = (*m)->routes; r && r->method; r++)
            printf("%s %s\n", r->method, r->path);
    for (const command *const *c = commands; *c; c++)
        if ((*c)->traits & COMMAND_ROUTE)
            printf("GET /v1/%s\n", (*c)->name);
    return 0;
}
