#include "tools/manual/catalogue.h"

enum { FOR_DAEMONS = FOR_COLLECT | FOR_AGENT, FOR_ALL = FOR_OVERVIEW | FOR_DAEMONS };

static const glossary_term values[] = {
    {"SOURCE",
     "An access log (plain, .gz, .zst, or - for standard input), a snapshot file, a directory of "
     "them, or a collector's URL. Several logs are one stream, in time order.",
     FOR_OVERVIEW},
    {"SIZE", "Bytes, plain or with a unit: 500GB is 500 * 10^9, and 32MiB is 32 * 2^20.", FOR_ALL},
    {"DURATION", "Seconds, plain or with a unit: 90s, 5m, 1h, 7d.", FOR_ALL},
    {"TIME", "Epoch seconds, or ISO 8601: 2026-01-01T12:00:00Z. It is always the log's time.",
     FOR_OVERVIEW},
    {NULL},
};

static const glossary_term config[] = {
    {"KEY: VALUE",
     "In the YAML file that --config names, each option is a key: its name without the dashes in "
     "front. One that takes no value is true or false, and one that may be repeated is a list.",
     FOR_DAEMONS},
    {"provision.sites",
     "A list of {site, cache_bytes, capacity_bps, parent}, or a CSV file with those columns.",
     FOR_COLLECT},
    {"provision.today", "A CSV file of class,site,share: the assignment that is in force.",
     FOR_COLLECT},
    {"provision.pop", "Plan for this POP's traffic alone.", FOR_COLLECT},
    {"place.pops", "A list of {pop, latitude, longitude}, or a CSV file with those columns.",
     FOR_COLLECT},
    {"place.ingress",
     "A list of {class, ingress, transit, pop, share}, or a CSV file with those columns.",
     FOR_COLLECT},
    {NULL},
};

static const glossary_term environment[] = {
    {"CACHEPRINT_TOKEN", "The token to give a collector.", FOR_ALL},
    {"CACHEPRINT_TOKEN_FILE", "A file that holds the token of a collector that is a SOURCE.",
     FOR_OVERVIEW},
    {"CACHEPRINT_CA_FILE", "PEM certificates by which to trust an https:// SOURCE.", FOR_OVERVIEW},
    {"CACHEPRINT_LISTEN_TOKEN", "The token that a daemon's own clients must give.", FOR_DAEMONS},
    {"TMPDIR", "Where a command keeps its scratch files.", FOR_OVERVIEW},
    {NULL},
};

static const glossary_term signals[] = {
    {"SIGHUP", "A daemon reads its config and secrets again. A bad config leaves the old in force.",
     FOR_DAEMONS},
    {"SIGTERM", "A daemon hands on or stores what it has, and exits 0.", FOR_DAEMONS},
    {NULL},
};

static const glossary_term files[] = {
    {"/etc/cacheprint/collector.yaml", "The config of the package's cacheprint.service.",
     FOR_COLLECT},
    {"/var/lib/cacheprint", "Its database.", FOR_COLLECT},
    {"/etc/cacheprint/agent.yaml", "The config of the package's cacheprint-agent.service.",
     FOR_AGENT},
    {"/var/lib/cacheprint-agent", "Its checkpoint and spool.", FOR_AGENT},
    {NULL},
};

static const glossary_term statuses[] = {
    {"0", "Done.", FOR_ALL},
    {"1", "Bad input, or no feasible answer.", FOR_ALL},
    {"2", "Bad usage.", FOR_ALL},
    {NULL},
};

const glossary_section glossary[] = {
    {"Values", values},
    {"Config files", config},
    {"Environment", environment},
    {"Signals", signals},
    {"Files", files},
    {"Exit status", statuses},
    {NULL},
};
