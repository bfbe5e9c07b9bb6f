openapi: 3.0.3
info:
  title: Cacheprint collector
  version: '1'
  description: |
    What `cacheprint collect` serves. Within /v1, routes, parameters and fields may be added, and
    none is removed or changes its meaning.

    Rates and shares run from 0 to 1, sizes are bytes, and loads are bits a second. Times are epoch
    seconds of log time, unless they are said to be by the wall clock. What is not known is null.
    In a parameter, a size or a duration may have a unit (10GB, 5m), and a time may be ISO 8601.
servers:
  - url: http://127.0.0.1:9380
# Whether a token is needed depends on how the collector was started.
security: [{}, {token: []}, {password: []}]
tags:
  - {name: snapshots, description: Sending and fetching snapshot files.}
  - {name: fleet, description: 'Sums that are kept beside the snapshots, and alerts.'}
  - {name: questions, description: 'Commands, run on the stored snapshots.'}
  - {name: plans, description: The runs of the planners that the config sets up.}
  - {name: health, description: How the collector is doing.}

x-shorthand:
  - &count {type: integer}
  - &number {type: number}
  - &maybe {type: number, nullable: true}
  - &rate {type: number, nullable: true, minimum: 0, maximum: 1}
  - &text {type: string}
  - &name {type: string, nullable: true}
  - &flag {type: boolean}
  - &texts {type: array, items: {type: string}}
  - &counts {type: object, additionalProperties: {type: number}}
  - &nothing {type: object, nullable: true, enum: [null]}
  - &bytes {application/octet-stream: {schema: {type: string, format: binary}}}
  - &refusal {$ref: '#/components/responses/Refusal'}
  - &pop {name: pop, in: query, description: Only this POP., schema: *text}
  - &server {name: server, in: query, description: Only this server., schema: *text}
  - &since {$ref: '#/components/parameters/since'}
  - &until {$ref: '#/components/parameters/until'}
  - &last {$ref: '#/components/parameters/last'}
  - &id {name: id, in: path, required: true, schema: *count}
  - &planner {name: planner, in: path, required: true, schema: {type: string, enum: [provision, place]}}

paths:
  /v1/snapshots:
    post:
      operationId: postSnapshots
      summary: Store the snapshots of a file. Sending one again does no harm.
      tags: [snapshots]
      requestBody: {required: true, content: *bytes}
      responses:
        '200':
          description: All are on disk.
          content: {application/json: {schema: {$ref: '#/components/schemas/Outcomes'}}}
        '400': &partly
          description: The body was refused, or some snapshots were set aside and the rest stored.
          content:
            application/json:
              schema:
                anyOf:
                  - $ref: '#/components/schemas/Error'
                  - allOf: [{$ref: '#/components/schemas/Outcomes'}, {$ref: '#/components/schemas/Error'}]
        '413': *partly
        default: *refusal
    get:
      operationId: getSnapshots
      summary: A snapshot file of the POPs' merges, or of the servers' own snapshots.
      tags: [snapshots]
      parameters:
        - *pop
        - *server
        - {name: by-server, in: query, description: The servers' own snapshots., schema: *flag}
        - *since
        - *until
        - *last
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
      responses:
        '200': {description: The file., content: *bytes}
        default: *refusal

  /v1/set-aside:
    get:
      operationId: listSetAside
      summary: The newest messages that could not be stored.
      tags: [snapshots]
      responses:
        '200':
          description: The newest first.
          content: {application/json: {schema: {$ref: '#/components/schemas/SetAside'}}}
        default: *refusal

  /v1/set-aside/{id}:
    get:
      operationId: getSetAside
      summary: One such message, as it came.
      tags: [snapshots]
      parameters: [*id]
      responses:
        '200': {description: Its bytes., content: *bytes}
        default: *refusal

  /v1/pops:
    get:
      operationId: listPops
      summary: Each POP's traffic and hit rates, by default over the last hour.
      tags: [fleet]
      parameters: [*pop, *since, *until, *last]
      responses:
        '200':
          description: In the order of their names.
          content: {application/json: {schema: {$ref: '#/components/schemas/Pops'}}}
        default: *refusal

  /v1/servers:
    get:
      operationId: listServers
      summary: Each server's traffic, hit rates and health, by default over the last hour.
      tags: [fleet]
      parameters:
        [*pop, *server, *since, *until, *last,
         {name: brief, in: query, description: Leaves out the fields of Summary even where they are required., schema: *flag}]
      responses:
        '200':
          description: By POP and name.
          content: {application/json: {schema: {$ref: '#/components/schemas/Servers'}}}
        default: *refusal

  /v1/models:
    get:
      operationId: listModels
      summary: The cache models that the agents fitted, and their changes, by default over the last day.
      tags: [fleet]
      parameters:
        [*pop, *server, *since, *until, *last,
         {name: brief, in: query, description: Only the changes., schema: *flag}]
      responses:
        '200':
          description: By POP and name, and then in order of time.
          content: {application/json: {schema: {$ref: '#/components/schemas/Models'}}}
        default: *refusal

  /v1/series:
    get:
      operationId: getSeries
      summary: The fleet, a POP or a server over time, by default for the last day.
      tags: [fleet]
      parameters:
        - *pop
        - *server
        - *since
        - *until
        - *last
        - {name: step, in: query, description: A duration. By default there are at most 600 points., schema: *text}
        - {name: top, in: query, description: How many of the largest classes to list. By default 8., schema: *count}
      responses:
        '200':
          description: In time order.
          content: {application/json: {schema: {$ref: '#/components/schemas/Series'}}}
        default: *refusal

  /v1/alerts:
    get:
      operationId: listAlerts
      summary: Drift alerts.
      tags: [fleet]
      parameters:
        - {name: state, in: query, schema: {type: string, enum: [all, firing, resolved], default: all}}
        - {name: kind, in: query, schema: {type: string, enum: [all, traffic, neighbour, cache, agent], default: all}}
        - {name: id, in: query, description: Only this alert., schema: *text}
        - {name: class, in: query, description: Only this class., schema: *text}
        - *pop
        - {name: server, in: query, description: This server's alerts and those of its POP that have hurt it., schema: *text}
        - {name: since, in: query, description: Only those that had not resolved by this time., schema: *text}
        - {name: until, in: query, description: Only those that fired before this time., schema: *text}
        - {name: limit, in: query, schema: {type: integer, minimum: 0, maximum: 10000, default: 200}}
      responses:
        '200':
          description: Those that are firing, and then the newest first.
          content: {application/json: {schema: {$ref: '#/components/schemas/Alerts'}}}
        default: *refusal

  /v1/alerts/test:
    post:
      operationId: testAlertWebhooks
      summary: Post a test alert to each --alert-webhook. With none, the status is 409.
      tags: [fleet]
      responses:
        '200':
          description: Every webhook took it. For a topic it was queued.
          content: &tested
            application/json:
              schema:
                type: object
                required: [webhooks]
                properties:
                  error: *text
                  webhooks:
                    type: array
                    items:
                      type: object
                      properties:
                        {host: *text, outcome: {type: string, enum: [taken, queued, failed]},
                         status: *maybe, trouble: *name}
        '502': {description: A webhook did not take it., content: *tested}
        default: *refusal

  /v1/plans:
    get:
      operationId: getPlans
      summary: Both standing plans, which are the last that were put forward.
      tags: [plans]
      responses:
        '200': &both
          description: Null for a planner that has none.
          content: &plans {application/json: {schema: {$ref: '#/components/schemas/Plans'}}}
        default: *refusal
    post:
      operationId: runPlanners
      summary: Run the planners now, and wait for them.
      tags: [plans]
      responses:
        '200': *both
        '422': {description: A planner failed. Its `reason` names the cure., content: *plans}
        default: *refusal

  /v1/plans/provision:
    get:
      operationId: getProvisionPlan
      summary: The standing assignment of classes to sites.
      tags: [plans]
      responses: &stored
        '200': &run
          description: The run's record.
          content: &record {application/json: {schema: {$ref: '#/components/schemas/Run'}}}
        default: *refusal
    post:
      operationId: runProvision
      summary: Plan the assignment now.
      tags: [plans]
      responses: &planned
        '200': *run
        '422': {description: It failed. Its `reason` names the cure., content: *record}
        default: *refusal

  /v1/plans/provision/routing:
    get:
      operationId: getRouting
      summary: The standing plan as a load balancer's configuration, as `cacheprint route` writes it.
      tags: [plans]
      parameters:
        - name: to
          in: query
          schema: {type: string, enum: [nginx, haproxy, varnish, trafficserver, envoy, json], default: json}
        - {name: class-by, in: query, description: As the agents have it., schema: {type: string}}
        - {name: class-rule, in: query, schema: {type: array, items: {type: string}}}
        - {name: subclass, in: query, schema: {type: array, items: {type: string}}}
        - {name: ignore-host, in: query, schema: {type: boolean}}
        - {name: ignore-query, in: query, schema: {type: boolean}}
        - {name: drop-param, in: query, schema: {type: array, items: {type: string}}}
        - {name: keep-param, in: query, schema: {type: array, items: {type: string}}}
        - name: step
          in: query
          description: A step on the way from the plan that stood before. 0 is that plan.
          schema: {type: integer, minimum: 0, maximum: 1000}
        - {name: steps, in: query, schema: {type: integer, minimum: 1, maximum: 1000}}
        - name: origin-rate
          in: query
          description: The most load that a step may move, such as 200Mbps. It sets `steps`.
          schema: {type: string}
      responses:
        '200':
          description: The file.
          headers:
            Cacheprint-Plan: {description: The plan's id., schema: {type: integer}}
            Cacheprint-Steps: {description: The number of steps., schema: {type: integer}}
          content:
            application/json: {schema: {type: object}}
            text/plain: {schema: {type: string}}
        default: *refusal

  /v1/plans/provision/progress:
    get:
      operationId: getProgress
      summary: Today's assignment, and the moves that are left between it and the standing plan.
      tags: [plans]
      responses:
        '200':
          description: What is not known is null.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Progress'}}
        default: *refusal

  /v1/plans/place:
    get:
      operationId: getPlacePlan
      summary: The standing placement of forward caches.
      tags: [plans]
      responses: *stored
    post:
      operationId: runPlace
      summary: Plan the placement now.
      tags: [plans]
      responses: *planned

  /v1/plans/{id}:
    get:
      operationId: getRun
      summary: One run.
      tags: [plans]
      parameters: [*id]
      responses: *stored

  /v1/plans/{planner}/latest:
    get:
      operationId: getLatestRun
      summary: A planner's last run, whatever its outcome.
      tags: [plans]
      parameters: [*planner]
      responses: *stored

  /v1/plans/{planner}/history:
    get:
      operationId: listRuns
      summary: A planner's runs, without their plans.
      tags: [plans]
      parameters:
        - *planner
        - {name: before, in: query, description: Only runs with a lower id., schema: *count}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        '200':
          description: The newest first.
          content: {application/json: {schema: {$ref: '#/components/schemas/Runs'}}}
        default: *refusal

  /v1/status:
    get:
      operationId: getStatus
      summary: Totals, the inputs' lag, and the progress of merging.
      tags: [health]
      responses:
        '200':
          description: As of now.
          content: {application/json: {schema: {$ref: '#/components/schemas/Status'}}}
        default: *refusal

  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics for Prometheus.
      tags: [health]
      responses:
        '200': {description: In its text format., content: &plain {text/plain: {schema: *text}}}
        default: *refusal

  /healthz:
    get:
      operationId: getHealth
      summary: Whether it can store snapshots.
      tags: [health]
      security: []
      responses:
        '200': {description: 'It can. The text is `ok`, or `degraded:` and the part of each problem.', content: *plain}
        '503': {description: 'The store cannot be written, or it is stopping.', content: *plain}

  # From here to the next mark, `make docs` writes this file.
  /v1/advise:
    get:
      operationId: advise
      summary: 'Say why requests miss, what to change, and what each change is worth.'
      tags: [questions]
      parameters:
        - name: miss-cost
          in: query
          description: '`USD_PER_GB`. The price of bytes from the origin.'
          schema: {type: number, minimum: 0, maximum: 1000000000, default: 0.02}
        - name: storage-cost
          in: query
          description: '`USD_PER_GB_MONTH`. The price of cache space, which more room must pay for. If it is given, the size that is advised is the cheapest.'
          schema: {type: number, minimum: 0, maximum: 1000000000, default: 0.08}
        - name: compare-with
          in: query
          description: '`TIME`. Say whether a change paid: compare the time from --since on with as long from this time, and take out what the change in traffic did.'
          schema: {type: string}
        - name: byte-hit-rate
          in: query
          description: '`RATE`. The target for the outlook: with two weeks of history, the date on which each POP falls below it. By default the next multiple of 5 points below today''s.'
          schema: {type: number, minimum: 0.001, maximum: 0.999}
        - name: request-hit-rate
          in: query
          description: '`RATE`. The same, by requests.'
          schema: {type: number, minimum: 0.001, maximum: 0.999}
        - name: details
          in: query
          description: 'Also prints who misses, and the hit rates at each value that was tried.'
          schema: {type: boolean}
        - name: model
          in: query
          description: '`auto|ideal|FILE`. The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one in a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto.'
          schema: {type: string}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint advise --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Advise'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/curve:
    get:
      operationId: curve
      summary: 'Show the hit rate, eviction age and occupancy at each cache size.'
      tags: [questions]
      parameters:
        - name: sizes
          in: query
          description: '`SIZE,...`. The cache sizes to report, at most 2,000. By default round ones up to the footprint.'
          schema: {type: string}
        - name: fine
          in: query
          description: 'Report ten round sizes a decade, as for a chart.'
          schema: {type: boolean}
        - name: as-deployed
          in: query
          description: 'Keep the servers'' caches separate, each at its own size. Each of --sizes is then a total, divided among them. --mix is applied to each.'
          schema: {type: boolean}
        - name: model
          in: query
          description: '`auto|ideal|FILE`. The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one in a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto.'
          schema: {type: string}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint curve --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Curve'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/depth:
    get:
      operationId: depth
      summary: 'The distribution of priority depths, for LRU or LFU, in bytes or in objects.'
      tags: [questions]
      parameters:
        - name: policy
          in: query
          description: 'lfu is Perfect LFU with optional placement, and needs access logs.'
          schema: {type: string, enum: ['lru', 'lfu'], default: 'lru'}
        - name: unit
          in: query
          description: 'What a depth counts. objects gives the classic stack distance, and needs access logs.'
          schema: {type: string, enum: ['bytes', 'objects'], default: 'bytes'}
        - name: depths
          in: query
          description: '`DEPTH,...`. Where to show the distribution. By default, at powers of two.'
          schema: {type: string}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint depth --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Depth'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/drift:
    get:
      operationId: drift
      summary: 'Find when a hit rate fell below what is usual for the hour, and why.'
      tags: [questions]
      parameters:
        - name: size
          in: query
          description: '`SIZE`. The size of each server''s cache. By default the size that its snapshots give.'
          schema: {type: string}
        - name: alert-drop
          in: query
          description: '`RATE`. The least fall in a hit rate that raises an alert: 0.03 is 3 points.'
          schema: {type: number, minimum: 0.001, maximum: 1, default: 0.03}
        - name: alert-silence
          in: query
          description: '`DURATION`. How long a busy log may pause, or a snapshot be overdue, before its agent is reported.'
          schema: {type: string, default: '10m'}
        - name: model
          in: query
          description: '`auto|ideal|FILE`. The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one in a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto.'
          schema: {type: string}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint drift --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Drift'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/heatmap:
    get:
      operationId: heatmap
      summary: 'Show each class''s descriptor: how soon, and after how many bytes, it reuses objects.'
      tags: [questions]
      parameters:
        - name: top
          in: query
          description: '`N`. How many classes to show, the largest by bytes first. By default 20.'
          schema: {type: integer, minimum: 1, maximum: 1000}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint heatmap --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Heatmap'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/hierarchy:
    get:
      operationId: hierarchy
      summary: 'The cheapest sizes for children and a parent, and whether a parent pays.'
      tags: [questions]
      parameters:
        - name: children
          in: query
          description: '`N`. How many children share the traffic. By default, as many as the servers measured.'
          schema: {type: integer, minimum: 1, maximum: 65535}
        - name: model
          in: query
          description: '`auto|ideal|FILE`. The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one in a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto.'
          schema: {type: string}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - name: storage-cost
          in: query
          description: '`USD_PER_GB_MONTH`. The price of space at a child: 0.02, 0.24/year or ''300 once per 4TB''.'
          schema: {type: string}
        - name: parent-storage-cost
          in: query
          description: '`USD_PER_GB_MONTH`. The price of space at the parent, if it is another.'
          schema: {type: string}
        - name: parent-fixed-cost
          in: query
          description: '`PRICE`. The price of having a parent at all: 400 (a month) or ''9000 once + 50/month''.'
          schema: {type: string}
        - name: child-miss-cost
          in: query
          description: '`USD_PER_GB`. The price of bytes from the parent to a child: 0.002, or ''400/month per 1Gbps''.'
          schema: {type: string}
        - name: miss-cost
          in: query
          description: '`USD_PER_GB`. The price of bytes from the origin to the parent.'
          schema: {type: string}
        - name: interest-rate
          in: query
          description: '`RATE`. Interest a year, for present values and for prices that are paid once.'
          schema: {type: number, minimum: 0, maximum: 1, default: 0.05}
        - name: years
          in: query
          description: '`N`. How long a purchase lasts, and present values run. 0 is for ever.'
          schema: {type: number, minimum: 0, maximum: 1000, default: 5}
        - name: zipf
          in: query
          description: '`SKEW`. In place of a SOURCE, objects whose popularity falls as rank to this power, such as 0.8.'
          schema: {type: number, minimum: 0, maximum: 10}
        - name: objects
          in: query
          description: '`N`. How many there are.'
          schema: {type: number, minimum: 1, maximum: 1.000e+15, default: 1e7}
        - name: object-size
          in: query
          description: '`SIZE`. The size of each.'
          schema: {type: string, default: '100kB'}
        - name: request-rate
          in: query
          description: '`N`. Requests a second, at all the children together.'
          schema: {type: number, minimum: 1.000e-09, maximum: 1.000e+15, default: 1000}
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint hierarchy --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Hierarchy'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/mix:
    get:
      operationId: mix
      summary: 'Compare each class before and after a mix, and save the mix as snapshots.'
      tags: [questions]
      parameters:
        - name: sizes
          in: query
          description: '`SIZE,...`. The cache sizes to compare at, at most 100. By default today''s, or a round tenth of the footprint.'
          schema: {type: string}
        - name: model
          in: query
          description: '`auto|ideal|FILE`. The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one in a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto.'
          schema: {type: string}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint mix --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Mix'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/overlap:
    get:
      operationId: overlap
      summary: 'Show how far servers'' catalogues are the same objects.'
      tags: [questions]
      parameters:
        - name: by
          in: query
          description: 'What to compare. A source with no such name goes by its path.'
          schema: {type: string, enum: ['server', 'pop', 'class'], default: 'server'}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint overlap --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Overlap'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/partition:
    get:
      operationId: partition
      summary: 'Divide a cache among classes, to meet their targets and hit most in total.'
      tags: [questions]
      parameters:
        - name: size
          in: query
          description: '`SIZE`. The space to divide.'
          schema: {type: string}
        - name: maximise
          in: query
          description: 'Which hit rate the space that the targets leave should raise, or else the origin offload.'
          schema: {type: string, enum: ['bytes', 'requests', 'offload'], default: 'bytes'}
        - name: model
          in: query
          description: '`auto|ideal|FILE`. The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one in a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto.'
          schema: {type: string}
        - name: target
          in: query
          description: '`CLASS=RATE`. A byte hit rate that a class must reach, from 0 to 1. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: request-target
          in: query
          description: '`CLASS=RATE`. A request hit rate that a class must reach. May be repeated.'
          schema: {type: array, items: {type: string}}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint partition --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Partition'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/popularity:
    get:
      operationId: popularity
      summary: 'Show the distributions of sizes, popularities and request sizes.'
      tags: [questions]
      parameters:
        - name: show
          in: query
          description: 'Only this table. CSV holds one table, by default the sizes.'
          schema: {type: string, enum: ['sizes', 'popularities', 'request-sizes', 'curve']}
        - name: bins
          in: query
          description: 'The rows of a distribution for each doubling.'
          schema: {type: string, enum: ['1', '2', '4', '8', '16', '32', '64'], default: '1'}
        - name: sizes
          in: query
          description: '`SIZE,...`. The cache sizes of the curve. By default each doubling up to the footprint.'
          schema: {type: string}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint popularity --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Popularity'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

  /v1/size:
    get:
      operationId: size
      summary: 'The cache size that a hit rate needs, or the size of least total cost.'
      tags: [questions]
      parameters:
        - name: byte-hit-rate
          in: query
          description: '`RATE`. Find the least size with this byte hit rate, from 0 to 1.'
          schema: {type: number, minimum: 0, maximum: 1}
        - name: request-hit-rate
          in: query
          description: '`RATE`. Find the least size with this request hit rate.'
          schema: {type: number, minimum: 0, maximum: 1}
        - name: sizes
          in: query
          description: '`SIZE,...`. Where to show the cost curve. By default, around the cheapest size.'
          schema: {type: string}
        - name: policy
          in: query
          description: 'lfu is Perfect LFU with optional placement, and needs access logs.'
          schema: {type: string, enum: ['lru', 'lfu'], default: 'lru'}
        - name: model
          in: query
          description: '`auto|ideal|FILE`. The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one in a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto.'
          schema: {type: string}
        - name: target
          in: query
          description: '`CLASS=RATE`. A byte hit rate that a class must reach, from 0 to 1. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: request-target
          in: query
          description: '`CLASS=RATE`. A request hit rate that a class must reach. May be repeated.'
          schema: {type: array, items: {type: string}}
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/server'
        - $ref: '#/components/parameters/since'
        - $ref: '#/components/parameters/until'
        - $ref: '#/components/parameters/last'
        - $ref: '#/components/parameters/mix'
        - $ref: '#/components/parameters/align'
        - $ref: '#/components/parameters/pooled'
        - $ref: '#/components/parameters/behind'
        - $ref: '#/components/parameters/users'
        - $ref: '#/components/parameters/cache-size'
        - name: storage-cost
          in: query
          description: '`USD_PER_GB_MONTH`. The price of cache space: 0.02, 0.24/year or ''300 once per 4TB''.'
          schema: {type: string}
        - name: storage-fixed-cost
          in: query
          description: '`PRICE`. The price of having a cache at all: 400 (a month), 4800/year or ''9000 once + 50/month''.'
          schema: {type: string}
        - name: storage-tier
          in: query
          description: '`SIZE=USD_PER_GB_MONTH`. Space past SIZE has this price in place of --storage-cost. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: storage-unit
          in: query
          description: '`SIZE=PRICE`. Space comes in whole units, such as disks or servers. Several kinds are all needed. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: storage-step
          in: query
          description: '`SIZE=PRICE`. A cache of up to SIZE has this price. No size past the largest step is on sale. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: miss-cost
          in: query
          description: '`USD_PER_GB`. The price of missed bytes: 0.02, or a link''s, as ''900 once + 400/month per 1Gbps''.'
          schema: {type: string}
        - name: request-cost
          in: query
          description: '`USD_PER_MILLION`. The price of missed requests, on top of their bytes.'
          schema: {type: string}
        - name: class-miss-cost
          in: query
          description: '`CLASS=USD_PER_GB`. One class''s price in place of --miss-cost. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: class-request-cost
          in: query
          description: '`CLASS=USD_PER_MILLION`. One class''s price in place of --request-cost. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: hour-factor
          in: query
          description: '`FROM-TO=FACTOR`. Multiplies the cost of misses in some hours: 18-23=3 is from 18:00 until 23:00. May be repeated.'
          schema: {type: array, items: {type: string}}
        - name: utc-offset
          in: query
          description: '`HOURS`. How far the clock of --hour-factor is ahead of UTC.'
          schema: {type: number, minimum: -14, maximum: 14, default: 0}
        - name: cost-field-usd
          in: query
          description: '`USD`. What one unit of that field is worth.'
          schema: {type: number, minimum: 0, maximum: 1000000000000, default: 1}
        - name: interest-rate
          in: query
          description: '`RATE`. Interest a year, for present values and for prices that are paid once.'
          schema: {type: number, minimum: 0, maximum: 1, default: 0.05}
        - name: years
          in: query
          description: '`N`. How long a purchase lasts, and present values run. 0 is for ever.'
          schema: {type: number, minimum: 0, maximum: 1000, default: 5}
        - $ref: '#/components/parameters/resolution'
        - $ref: '#/components/parameters/settled'
        - $ref: '#/components/parameters/doubted'
      responses:
        '200':
          description: What `cacheprint size --json` prints.
          content: {application/json: {schema: {$ref: '#/components/schemas/Size'}}}
        '422': {$ref: '#/components/responses/NoAnswer'}
        default: *refusal

components:
  parameters:
    pop:
      name: pop
      in: query
      description: '`NAME`. Only this POP''s snapshots. A log is not filtered: it is taken to be this POP''s.'
      schema: {type: string}
    server:
      name: server
      in: query
      description: '`NAME`. Only this server''s snapshots. A log is not filtered: it is taken to be this server''s.'
      schema: {type: string}
    since:
      name: since
      in: query
      description: '`TIME`. Only windows that end after this. A duration, such as 2h, means the same as --last.'
      schema: {type: string}
    until:
      name: until
      in: query
      description: '`TIME`. Only windows that start before this.'
      schema: {type: string}
    last:
      name: last
      in: query
      description: '`DURATION`. Only this long before --until, or before the newest window.'
      schema: {type: string}
    mix:
      name: mix
      in: query
      description: '`EXPR`. The traffic to ask about, such as ''web*2 + share(video, 25%) - trial''. A lone * is every class not named, web@NAME is one server''s or POP''s, and web@2Gbps or web@500rps is the class at that mean rate.'
      schema: {type: string}
    align:
      name: align
      in: query
      description: 'Lay sources from different dates over each other, by time of day. Each log is then a source of its own.'
      schema: {type: boolean}
    pooled:
      name: pooled
      in: query
      description: 'Ask about one cache that takes all the servers'' traffic, by a replay of their samples. It also carries the cache over from one scan to the next.'
      schema: {type: boolean}
    behind:
      name: behind
      in: query
      description: '`SIZE`. Ask about a parent cache that gets the misses of each server''s cache of this size. Each further --behind is one more tier: a single cache that gets the misses of the last.'
      schema: {type: string}
    users:
      name: users
      in: query
      description: '`SHARE`. Ask about a cache that gets this share of the users, picked at random, and so of the requests for every URL.'
      schema: {type: number, minimum: 0.001, maximum: 1}
    cache-size:
      name: cache-size
      in: query
      description: '`SIZE`. The size of the real cache, for its eviction age and its predicted hit rate.'
      schema: {type: string}
    # This is the end of what `make docs` writes.
    resolution:
      name: resolution
      in: query
      description: Which stored windows to read. `auto` reads hours when there are more than six.
      schema: {type: string, enum: [auto, finest, hours], default: auto}
    settled:
      name: settled
      in: query
      description: Use stored merges only, which is quicker, and leave out what has only just come.
      schema: *flag
    doubted:
      name: doubted
      in: query
      description: Read the snapshots that were set aside for their time, in place of all others.
      schema: *flag

  securitySchemes:
    token: {type: http, scheme: bearer}
    password: {type: http, scheme: basic, description: 'The token as the password, with any user name.'}

  responses:
    Refusal:
      description: >-
        400 for a bad parameter, 401 without the token, 404 for what is not there, 409 for a planner
        with no config or no traffic, 422 for a query past a limit, and 503 for "try again".
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    NoAnswer:
      description: >-
        No snapshot matches, the query is past a limit, or nothing is feasible. In the last case the
        fields of the nearest answer are there too.
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: *text}, additionalProperties: true}

  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string, description: 'What is wrong, and what to do.'}

    Outcomes:
      type: object
      description: A count of snapshots for each outcome. The last five are set aside.
      required: [stored, duplicate, second_scan, damaged, oversized, newer_version, conflict]
      properties:
        {stored: *count, duplicate: *count, second_scan: *count, doubted: *count, damaged: *count,
         oversized: *count, newer_version: *count, conflict: *count}

    SetAside:
      type: object
      required: [messages]
      properties:
        messages:
          type: array
          items:
            type: object
            required: [id, time, bytes, origin, reason, detail]
            properties: {id: *count, time: *count, bytes: *count, origin: *text, reason: *text, detail: *text}
        doubted:
          type: array
          description: Snapshots whose time is not believed, by server and reason, with the times that they claim.
          items:
            type: object
            properties:
              {pop: *text, server: *text, reason: {type: string, enum: [ahead, jumped, behind, stepped_back]},
               snapshots: *count, since: *count, until: *count, requests: *count, bytes: *number}

    Status:
      type: object
      required: [version, time, trouble, inputs, upkeep, snapshots, pops, servers, lines, requests, bytes]
      properties:
        version: *text
        time: {type: integer, description: The wall clock.}
        trouble: {type: string, nullable: true, description: Why the store cannot be written.}
        problems:
          type: array
          description: All that is wrong now.
          items:
            type: object
            properties:
              part: {type: string, enum: [store, input, compaction, loss, publish, outbox]}
              text: *text
        refused_reload: {type: string, nullable: true, description: Why the last reload was refused.}
        snapshots: {$ref: '#/components/schemas/Outcomes'}
        store_bytes: *number
        disk_bytes: *number
        oldest: *maybe
        newest: *maybe
        pops: *count
        servers: *count
        windows: *count
        lines: *count
        requests: *count
        bytes: *number
        inputs:
          type: array
          items:
            type: object
            required: [input, kind, lag, trouble]
            properties:
              input: *text
              kind: {type: string, enum: [kafka, directory]}
              lag: {type: integer, description: Messages or files still to store.}
              trouble: *name
              partitions: {type: array, items: *count}
              gaps:
                type: array
                description: The messages of a topic that this store lacks, by cause.
                items:
                  type: object
                  properties:
                    cause: {type: string, enum: [retention, compaction, truncation, skipped]}
                    gaps: *count
                    messages: {type: integer, description: 'For skipped it is an upper bound, and for a truncation 0.'}
                    last: {type: integer, description: When the latest was found.}
        store:
          type: object
          properties:
            kind: {type: string, enum: [sqlite, postgresql]}
            collectors: {type: integer, description: 'Those that share the store, with this one.'}
            leader: {type: boolean, description: 'Whether this one watches for drift, plans and sends.'}
        upkeep:
          type: object
          properties:
            {pending_windows: *count, settled: *flag, merges: *count, rollups: *count, expired: *count,
             crowded_out: *count, thinned: *count}
        drift:
          type: object
          properties:
            firing: *count
            until: *maybe
            settled: {type: boolean, description: No stored window waits for this collector to judge it.}
            learning: {type: string, nullable: true, description: 'What cannot yet raise an alert, and why.'}
            servers:
              type: object
              description: How many had each verdict on their latest window.
              properties: {unsized: *count, doubted: *count, warming: *count, learning: *count, compared: *count}
        publish: {type: object, nullable: true, properties: {waiting: *count, published: *count, trouble: *name}}

    # ---- Fleet summaries ----

    Summary:
      type: object
      description: Observed is what the logs' cache status says. Predicted is each server at its own size.
      required: [lines, requests, bytes, skipped, predicted_byte_hit_rate, observed_byte_hit_rate]
      properties:
        {lines: *count, requests: *count, bytes: *number, skipped: *count,
         observed_request_hit_rate: *rate, observed_byte_hit_rate: *rate, observed_midgress_bytes: *maybe,
         observed_origin_offload: *maybe,
         predicted_request_hit_rate: *rate, predicted_byte_hit_rate: *rate, predicted_midgress_bytes: *maybe,
         observed_share: *rate, predicted_share: *rate, sized_request_hit_rate: *rate, sized_byte_hit_rate: *rate,
         eviction_age_s: *maybe, cache_bytes: *maybe}

    Pops:
      type: object
      required: [since, until, pops]
      properties:
        since: *number
        until: *maybe
        pops:
          type: array
          items:
            allOf:
              - $ref: '#/components/schemas/Summary'
              - required: [pop, servers]
                properties:
                  pop: *text
                  servers: *count
                  windows: *count
                  last_heard: &heard {type: number, description: By the wall clock.}
                  newest: &newest {type: number, nullable: true, description: The end of its latest window.}

    Models:
      type: object
      required: [since, until, servers, changes]
      properties:
        since: *number
        until: *maybe
        servers:
          description: Each server's latest model, with the fields of a model file.
          type: array
          items:
            type: object
            required: [pop, server, description, policy, cache_bytes, min_uses]
            additionalProperties: true
            properties:
              {pop: *text, server: *text, description: *text, agreement: *rate, since: *maybe,
               policy: *text, cache_bytes: *maybe, min_uses: *count}
        changes:
          type: array
          items:
            type: object
            required: [time, pop, server, change]
            properties: {time: *number, pop: *text, server: *text, change: *text}
    Servers:
      type: object
      required: [since, until, servers]
      properties:
        since: *number
        until: *maybe
        servers:
          type: array
          items:
            allOf:
              - $ref: '#/components/schemas/Summary'
              - required: [pop, server, behind_s]
                properties:
                  pop: *text
                  server: *text
                  shard: *count
                  shards: *count
                  windows: *count
                  last_heard: *heard
                  newest: *newest
                  behind_s: {type: number, nullable: true, description: How far `newest` lags the fleet's.}
                  clock_ahead_s: {type: number, nullable: true, description: Set if its clock is ahead.}
                  clock_behind_s: {type: number, nullable: true, description: Set if its clock is behind.}
                  likely_zone: {type: string, nullable: true, description: 'The offset that would explain either, as +02:00.'}
                  doubted: {type: integer, description: Its snapshots that are set aside for their time.}
                  window_s: {type: integer, description: The length of the window that it sent last.}
                  agent_version: {type: string, nullable: true, description: "Null for a scan, a merge, and an agent of 0.1.0."}
                  skipped_share: {type: number, nullable: true, description: The lines of that window that could not be read.}
                  agents: {type: integer, description: How many sent at once under its name.}
                  warnings:
                    type: array
                    description: What is wrong with it and what to do, the worst first.
                    items: {type: object, required: [kind, title, text], properties: {kind: *text, title: *text, text: *text}}

    Series:
      type: object
      required: [since, until, step_s, points]
      properties:
        since: *number
        until: *maybe
        step_s: *count
        classes: &observed_classes
          type: array
          items:
            type: object
            properties:
              {class: *text, requests: *count, bytes: *number, observed_request_hit_rate: *rate,
               observed_byte_hit_rate: *rate}
        points:
          type: array
          items:
            allOf:
              - $ref: '#/components/schemas/Summary'
              - required: [time, seconds]
                properties:
                  time: *count
                  seconds: *count
                  covered_s: {type: number, description: What to divide its traffic by for a rate.}
                  partial: {type: boolean, description: Some server has yet to report it.}
                  servers: *count
                  classes: *observed_classes

    Alerts:
      type: object
      required: [total, firing, alerts]
      properties:
        total: {type: integer, description: 'All that match, whatever the limit.'}
        firing: *count
        alerts: &alerts {type: array, items: {$ref: '#/components/schemas/Alert'}}

    Alert:
      type: object
      description: drift.md says what each field means.
      required: [id, state, since, time, resolved, pop, server, class, kind, cause, summary, causes]
      properties:
        {id: *text, state: {type: string, enum: [firing, resolved]},
         outcome: {type: string, nullable: true, enum: [recovered, accepted, gone, merged, withdrawn, null]},
         since: *number, time: *number, resolved: *maybe, pop: *name, server: *name, class: *text,
         kind: &kind {type: string, enum: [traffic, neighbour, cache, agent]},
         cause: &cause {type: string, enum: [less_reuse, unstorable, squeezed, shortfall, resized, silent, late, skipping]},
         summary: *text, found_by: {type: string, nullable: true, enum: [requests, bytes, null]},
         usual_request_hit_rate: *rate, request_hit_rate: *rate, usual_byte_hit_rate: *rate, byte_hit_rate: *rate,
         traffic_share: *rate, neighbour_share: *rate, cache_share: *rate,
         causes: {type: array, items: {type: object, properties:
           {kind: *kind, cause: *cause, share: *rate, request_loss: *maybe, byte_loss: *maybe}}},
         extra_midgress_bps: *maybe, extra_midgress_bytes: *maybe, restore_bytes: *maybe, acting_bytes: *maybe,
         cache_bytes: *maybe, usual_cache_bytes: *maybe, load: *maybe, new_share: *rate, usual_new_share: *rate,
         unstorable_share: *rate, usual_unstorable_share: *rate, skipped_share: *rate, usual_skipped_share: *rate,
         culprit: *name, culprit_load: *maybe, culprit_footprint: *maybe,
         reuse_reason: *name, parameter: *name, key_variant_share: *maybe, usual_key_variant_share: *maybe,
         latest_request_hit_rate: *rate, latest_byte_hit_rate: *rate, accepted_bytes: *maybe,
         other_classes: *texts, servers: {type: array, nullable: true, items: *text}}

    # ---- What the answers to questions share ----

    Answer:
      type: object
      required: [advice, warnings]
      properties:
        advice: {type: string, nullable: true, description: 'What to do, in plain sentences.'}
        warnings: *texts
        merge:
          type: string
          description: How several servers' traffic was made one.
          enum: [none, sum, replay, as_deployed]
        merged_windows: {type: object, properties: {none: *count, sum: *count, replay: *count}}
        mix: *text
        servers: *count
        model:
          type: object
          description: The cache model of the prediction, unless that is an ideal LRU cache.
          properties:
            {description: *text, request_share: *number, request_hit_rate_gap: *maybe, byte_hit_rate_gap: *maybe}

    Totals:
      type: object
      required: [lines, requests, bytes, skipped]
      properties:
        lines: {type: integer, description: Records read. It is `requests` and all that are `skipped`.}
        requests: *count
        bytes: *number
        skipped: *counts
        skipped_bytes: *counts
        from: *number
        until: *number
        exact: *flag

    Survey:
      type: object
      properties:
        requests: *count
        bytes: *number
        seconds: *number
        exact_depths: *flag
        too_short: {type: boolean, description: 'The traffic does not fill the cache, or is still warming it.'}

    Point:
      type: object
      description: A class in a cache of one size. The class * is the whole cache.
      required: [size, class, request_hit_rate, byte_hit_rate]
      properties:
        {size: *maybe, class: *text, request_hit_rate: *rate, byte_hit_rate: *rate, eviction_age_s: *maybe,
         occupancy_bytes: *maybe}

    # ---- Each is named after its command ----

    Curve:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - $ref: '#/components/schemas/Totals'
        - required: [rows]
          properties:
            footprint_bytes: *maybe
            observed_origin_offload: *maybe
            cache_bytes: *maybe
            busy_hour: *maybe
            predicted: &rates
              {type: object, nullable: true, properties: {request_hit_rate: *rate, byte_hit_rate: *rate}}
            observed: *rates
            pooled: {type: boolean, description: "The rows are for one cache that takes several servers' traffic."}
            deployed:
              type: object
              nullable: true
              description: The separate servers, at half, all and twice their sizes. It leaves out those with no size.
              properties: {today: *rates, half: *rates, double: *rates, eviction_age_s: *maybe, request_share: *rate}
            rows:
              type: array
              items: &curve_row
                allOf:
                  - $ref: '#/components/schemas/Point'
                  - properties: {request_margin: *maybe, byte_margin: *maybe, lower_bound: *flag, warming: *flag,
                                 origin_offload: *maybe}
            near_best:
              type: array
              description: If today's size is not known, the rows of the size that gets nine tenths of the best hit rate.
              items: *curve_row
            classes: {type: array, items: {type: object, properties:
              {class: *text, requests: *count, bytes: *number, byte_share: *rate, busy_hour_byte_share: *rate,
               best_request_hit_rate: *rate, best_byte_hit_rate: *rate, uncacheable_requests: *count,
               uncacheable_bytes: *number, observed_request_hit_rate: *rate, observed_byte_hit_rate: *rate}}}
            never_hits: {type: array, items: {type: object, properties:
              {reason: *text, requests: *count, bytes: *number, request_share: *rate, byte_share: *rate}}}
            ttls: {type: array, items: {type: object, properties:
              {up_to: *text, requests: *count, bytes: *number, request_share: *rate, byte_share: *rate}}}

    Depth:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - $ref: '#/components/schemas/Survey'
        - required: [rows, quantiles]
          properties:
            objects: *maybe
            rows: {type: array, items: {type: object, properties:
              {depth: *maybe, requests: *count, bytes: *number, request_hit_rate: *rate, byte_hit_rate: *rate}}}
            quantiles: {type: array, items: {type: object, properties:
              {class: *text, reuses: *count, p25: *maybe, p50: *maybe, p75: *maybe, p90: *maybe, p99: *maybe,
               deepest: *maybe}}}

    Advise:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - required: [causes, actions, classes, who, curves, outlook, notes]
          properties:
            requests: *number
            bytes: *number
            seconds: *number
            request_hit_rate: *rate
            byte_hit_rate: *rate
            basis: {type: string, enum: [log, snapshots]}
            model: *nothing
            agreement: *rate
            sampled_share: *rate
            notes: *texts
            bound: &hit_rates {type: object, properties: {request_hit_rate: *rate, byte_hit_rate: *rate}}
            today: &forecast {type: object, properties:
              {request_hit_rate: *rate, byte_hit_rate: *rate, origin_bytes: *maybe, written_bytes: *maybe,
               usd_per_month: *maybe, config: *name}}
            together: *forecast
            causes: {type: array, items: {type: object, properties:
              {class: *text, requests: *number, bytes: *number,
               cause: {type: string, enum: [first_use, key_variant, uncacheable, expired, idle, admission,
                                            too_large, purged, capacity, unexplained]}}}}
            actions: {type: array, description: The best first., items: {type: object, properties:
              {kind: *text, class: *text, subject: *name, value: *maybe, title: *text,
               request_hit_rate: *rate, byte_hit_rate: *rate, request_gain: *maybe, byte_gain: *maybe,
               origin_bytes: *maybe, origin_bytes_saved_per_month: *maybe, usd_per_month: *maybe,
               written_bytes: *maybe, outdated_share: *rate, needs_judgement: *flag, evidence: *text,
               risk: *text, config: *text}}}
            classes: {type: array, items: {type: object, properties:
              {class: *text, requests: *number, bytes: *number, request_hit_rate: *rate, byte_hit_rate: *rate,
               main_cause: *name}}}
            who: {type: array, items: {type: object, properties:
              {cause: *text, by: *text, name: *text, requests: *number, bytes: *number}}}
            curves: {type: array, items: {type: object, properties:
              {kind: *text, class: *text, value: *number, value_text: *text, request_hit_rate: *rate,
               byte_hit_rate: *rate, written_bytes: *maybe, outdated_share: *rate}}}
            outlook: {type: array, items: {type: object, properties:
              {pop: *name, verdict: {type: string, enum: [falls, holds, below, too_short]}, by: *text,
               days: *count, hit_rate: *rate, target: *rate, weekly_change: *maybe, weekly_growth: *maybe,
               date: *maybe, earliest: *maybe, latest: *maybe, summary: *text}}}
            comparison:
              type: object
              description: With `compare-with`.
              properties:
                {before: &compared {type: object, properties: {from: *number, until: *number, requests: *number,
                   bytes: *number, request_hit_rate: *rate, byte_hit_rate: *rate}},
                 after: *compared, expected: *hit_rates, summary: *text, usd_per_month: *maybe,
                 verdict: {type: string, enum: [paid, cost, mixed, unclear]},
                 request_gain: *maybe, byte_gain: *maybe, request_margin: *maybe, byte_margin: *maybe,
                 request_observed_gain: *maybe, byte_observed_gain: *maybe, request_traffic_gain: *maybe,
                 byte_traffic_gain: *maybe}

    Drift:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - {required: [alerts, windows], properties: {alerts: *alerts, windows: *counts}}

    Heatmap:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - required: [cells, reuse]
          properties:
            cells: {type: array, items: {type: object, properties:
              {class: *text, up_to_s: *maybe, up_to_bytes: *maybe, request_share: *rate, byte_share: *rate}}}
            reuse: {type: array, items: {type: object, properties:
              {class: *text, reused_share: *rate, half_within_s: *maybe, half_within_bytes: *maybe,
               most_within_s: *maybe, most_within_bytes: *maybe}}}

    Hierarchy:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - $ref: '#/components/schemas/Survey'
        - required: [parent_pays, rows]
          properties:
            parent_pays: *flag
            too_short_for_model: {type: boolean, description: "The model's hit rates are too high, and its rows come last."}
            saving_usd_per_month: *maybe
            fewest_children: *maybe
            child_link_usd_per_byte_per_s: *maybe
            origin_link_usd_per_byte_per_s: *maybe
            rows: {type: array, items: {type: object, properties:
              {method: *text, way: *text, children: *count, child_size: *maybe, parent_size: *maybe,
               child_byte_hit_rate: *rate, parent_byte_hit_rate: *rate, origin_bps: *maybe,
               total_usd_per_month: *maybe, present_value_usd: *maybe, child_requests_per_month: *maybe,
               parent_requests_per_month: *maybe}}}

    Mix:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - $ref: '#/components/schemas/Totals'
        - required: [rows]
          properties:
            rows:
              type: array
              items:
                allOf:
                  - $ref: '#/components/schemas/Point'
                  - properties:
                      {before_request_hit_rate: *rate, before_byte_hit_rate: *rate, before_occupancy_bytes: *maybe,
                       alone_request_hit_rate: *rate, alone_byte_hit_rate: *rate}

    Overlap:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - required: [shared, rows]
          properties:
            shared: *flag
            rows: {type: array, items: {type: object, properties:
              {first: *text, second: *text, shared_objects: *maybe, shared_bytes: *maybe, first_byte_share: *rate,
               second_byte_share: *rate, first_object_share: *rate, second_object_share: *rate,
               sampled_objects: *count, merge: *name}}}

    Partition:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - $ref: '#/components/schemas/Survey'
        - required: [size, feasible, rows]
          properties:
            size: *number
            feasible: *flag
            missing_bytes: *maybe
            idle_bytes: *maybe
            optimality_gap: *maybe
            gain_over_shared: *maybe
            partition_pays: *flag
            rows:
              type: array
              items:
                allOf:
                  - $ref: '#/components/schemas/Point'
                  - properties:
                      {target_request_hit_rate: *rate, target_byte_hit_rate: *rate, needed_size: *maybe,
                       shared_request_hit_rate: *rate, shared_byte_hit_rate: *rate, shared_occupancy_bytes: *maybe,
                       origin_offload: *maybe, shared_origin_offload: *maybe}

    Popularity:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - required: [requests, bytes, objects]
          properties:
            requests: *count
            bytes: *number
            objects: *count
            sizes: &distribution {type: array, items: {type: object, properties:
              {up_to: *number, objects: *count, requests: *count, share: *rate, cumulative_share: *rate}}}
            popularities: *distribution
            request_sizes: *distribution
            rows: {type: array, items: {$ref: '#/components/schemas/Point'}}

    Size:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - $ref: '#/components/schemas/Survey'
        - required: [size, feasible, rows]
          properties:
            size: *maybe
            feasible: *flag
            pooled: {type: boolean, description: "The size is that of one cache for several servers' traffic."}
            current_size: *maybe
            current_request_hit_rate: *rate
            current_byte_hit_rate: *rate
            observed_request_hit_rate: *rate
            observed_byte_hit_rate: *rate
            request_hit_rate_margin: *maybe
            byte_hit_rate_margin: *maybe
            total_usd_per_month: *maybe
            present_value_usd: *maybe
            no_cache_usd_per_month: *maybe
            current_usd_per_month: *maybe
            saving_usd_per_month: *maybe
            rows:
              type: array
              items:
                allOf:
                  - $ref: '#/components/schemas/Point'
                  - properties: {miss_usd_per_month: *maybe, storage_usd_per_month: *maybe, total_usd_per_month: *maybe,
                                 origin_offload: *maybe}
            costs: {type: array, items: {type: object, properties:
              {size: *number, request_hit_rate: *rate, byte_hit_rate: *rate, storage_usd_per_month: *maybe,
               miss_usd_per_month: *maybe, total_usd_per_month: *maybe, present_value_usd: *maybe, mark: *name}}}
            flatness: {type: array, items: {type: object, properties:
              {excess: *number, from_size: *maybe, to_size: *maybe}}}

    # ---- Plans. plans.md says what each field means ----

    Plans:
      type: object
      required: [provision, place]
      properties:
        provision: {anyOf: [{$ref: '#/components/schemas/ProvisionRun'}, *nothing]}
        place: {anyOf: [{$ref: '#/components/schemas/PlaceRun'}, *nothing]}

    Runs:
      type: object
      required: [runs]
      properties:
        runs: {type: array, items: {$ref: '#/components/schemas/RunSummary'}}

    Run:
      oneOf: [{$ref: '#/components/schemas/ProvisionRun'}, {$ref: '#/components/schemas/PlaceRun'}]

    RunSummary:
      type: object
      required: [version, id, planner, time, trigger, triggers, outcome, reason, measure, value]
      properties:
        version: *count
        id: *count
        planner: {type: string, enum: [provision, place]}
        time: *heard
        trigger: &trigger {type: string, enum: [schedule, load, drift, config, request]}
        triggers: {type: array, items: {type: object, required: [kind], properties:
          {kind: *trigger, pop: *text, class: *text, planned_bps: *maybe, load_bps: *maybe,
           alert: {$ref: '#/components/schemas/Alert'}}}}
        outcome: {type: string, enum: [put_forward, held, failed]}
        reason: *text
        measure: {type: string, enum: [midgress_bps, net_benefit_usd]}
        value: *maybe
        standing_id: *maybe
        standing_value: *maybe
        gain: *maybe
        margin: *number

    RunInputs:
      type: object
      required: [settings, since, until]
      properties:
        settings: {type: object, description: 'The section of the config, with its defaults.'}
        since: *maybe
        until: *maybe
        loads: {type: array, items: {type: object, properties:
          {pop: *name, class: *text, load_bps: *maybe, seconds: *number}}}

    ProvisionRun:
      allOf:
        - $ref: '#/components/schemas/RunSummary'
        - required: [inputs, difference, assignment, plan]
          properties:
            planner: {type: string, enum: [provision]}
            inputs:
              allOf:
                - $ref: '#/components/schemas/RunInputs'
                - properties:
                    sites: {type: array, items: {type: object, properties:
                      {site: *text, cache_bytes: *number, capacity_bps: *number, parent: *name}}}
                    today: {$ref: '#/components/schemas/Assignment'}
                    today_source: {type: string, enum: [file, servers, standing_plan]}
            difference: {type: array, nullable: true, items: {type: object, properties:
              {class: *text, from: *name, to: *name, share: *number}}}
            assignment: {anyOf: [{$ref: '#/components/schemas/Assignment'}, *nothing]}
            buckets: &buckets {type: array, items: {type: object, properties: {class: *text, ranges:
              {type: array, items: {type: object, properties: {first: *count, last: *count, site: *name}}}}}}
            previous_buckets: *buckets
            plan: {anyOf: [{$ref: '#/components/schemas/Provision'}, *nothing]}

    Assignment:
      type: object
      required: [version, shares]
      properties:
        version: *count
        shares: {type: array, items: {type: object, properties: {class: *text, site: *text, share: *number}}}

    Provision:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - required: [midgress_bps, miss_rate, shares, sites, classes]
          properties:
            {method: *text, split: *text, partitioned: *flag, peak: *flag, peak_hour: *maybe, load_bps: *number,
             fits_peak: *flag, headroom: *flag,
             midgress_bps: *number, miss_rate: *rate, moved_bps: *maybe, refill_bytes: *maybe,
             milp_finished: {type: boolean, nullable: true}, cost_bps: *maybe, search_cost_bps: *maybe,
             lower_bound_bps: *maybe, pooled_bound_bps: *maybe, gap: *maybe}
        - properties:
            shares: {type: array, items: {type: object, properties:
              {class: *text, site: *text, share: *rate, load_bps: *number, parent: *name, partition_bytes: *maybe,
               margin_bps: *maybe, peak_bps: *maybe}}}
            clusters: {type: array, items: {type: object, properties: {class: *text, cluster: *text, share: *rate}}}
            classes: {type: array, items: {type: object, properties:
              {class: *text, load_bps: *number, sites: *count, occupancy_bytes: *maybe, request_hit_rate: *rate,
               byte_hit_rate: *rate, today_byte_hit_rate: *rate, max_miss_rate: *rate, midgress_bps: *maybe}}}
            sites: {type: array, items: {type: object, properties:
              {site: *text, parent: *name, cache_bytes: *number, capacity_bps: *number, load_bps: *number,
               utilization: *maybe, peak_utilization: *maybe, eviction_age_s: *maybe, request_hit_rate: *rate,
               byte_hit_rate: *rate, midgress_bps: *maybe, margin_bps: *maybe, peak_bps: *maybe,
               peak_margin_bps: *maybe, over_capacity_at_peak: *flag}}}
            standing_sites: {type: array, items: &standing_site {type: object, properties:
              {site: *text, load_bps: *number, utilization: *maybe, peak_utilization: *maybe,
               over_capacity_at_peak: *flag}}}
            moves: {type: array, items: &move {type: object, properties:
              {class: *text, from: *name, to: *name, share: *rate, load_bps: *maybe, refill_bytes: *maybe}}}
            comparison: {type: array, items: {type: object, properties:
              {assignment: *text, midgress_bps: *maybe, miss_rate: *rate, saving: *maybe, feasible: *flag}}}
            failures: {type: array, items: {type: object, properties:
              {site: *text, load_bps: *number, classes: *count, sole_classes: *count, unserved_bps: *maybe,
               spare_bps: *maybe, midgress_bps: *maybe, miss_rate: *rate, refill_bytes: *maybe}}}

    Progress:
      type: object
      required: [plan_id, source, today, moves, progress, last_run, warnings]
      properties:
        {plan_id: *maybe, source: *name, since: *maybe, until: *maybe, left_bps: *maybe, planned_bps: *maybe,
         progress: *rate, warnings: *texts,
         today: {anyOf: [{$ref: '#/components/schemas/Assignment'}, *nothing]},
         moves: {type: array, nullable: true, items: *move},
         last_run: {type: object, nullable: true, properties:
           {id: *count, time: *number, load_bps: *number, today_midgress_bps: *maybe, standing_midgress_bps: *number,
            standing_sites: {type: array, nullable: true, items: *standing_site}}}}

    PlaceRun:
      allOf:
        - $ref: '#/components/schemas/RunSummary'
        - required: [inputs, difference, assignment, plan]
          properties:
            planner: {type: string, enum: [place]}
            inputs:
              allOf:
                - $ref: '#/components/schemas/RunInputs'
                - properties:
                    pops: {type: array, items: {type: object, properties:
                      {pop: *text, latitude: *number, longitude: *number}}}
                    ingress: {type: array, nullable: true, items: {type: object, properties:
                      {class: *text, ingress: *name, transit: *number, pop: *name, share: *number}}}
            difference: {type: array, nullable: true, items: {type: object, properties:
              {pop: *text, servers_before: *count, servers: *count, start_caching: *texts, stop_caching: *texts,
               resize: *texts}}}
            assignment:
              type: object
              nullable: true
              properties:
                version: *count
                pops:
                  type: object
                  description: By POP, its servers and each source's disk.
                  additionalProperties: {type: object, properties: {servers: *count, disk_bytes: *counts}}
            plan: {anyOf: [{$ref: '#/components/schemas/Place'}, *nothing]}

    Place:
      allOf:
        - $ref: '#/components/schemas/Answer'
        - required: [status, net_benefit_usd, servers, placement, by_servers]
          properties:
            {method: *text, net_benefit_usd: *number, bound_usd: *maybe, gap: *maybe, saving_usd: *number,
             status: {type: string, enum: [optimal, within_tolerance, time_limit, memory_limit, heuristic]},
             servers: *count, coverage: *maybe}
        - properties:
            prices: {type: object, properties:
              {backbone_usd: *number, transit_usd: *number, server_usd: *number, server_bps: *number,
               server_bytes: *number, max_servers: *maybe}}
            placement: &pairs {type: array, items: {type: object, properties:
              {pop: *text, source: *text, load_bps: *number, byte_hit_rate: *rate, disk_bytes: *maybe,
               air_miles: *maybe, saving_usd: *maybe, cached: *flag, origin_offload: *maybe}}}
            largest: *pairs
            pairs: *pairs
            pops: {type: array, items: {type: object, properties:
              {pop: *text, servers: *count, bound_by: *name, cached_sources: *count, load_bps: *number,
               coverage: *rate, server_load_bps: *maybe, hit_bps: *maybe, disk_bytes: *maybe, air_miles: *maybe,
               net_benefit_usd: *number}}}
            sources: {type: array, items: {type: object, properties:
              {source: *text, cached_pops: *count, load_bps: *number, coverage: *rate, air_miles: *maybe,
               saving_usd: *number}}}
            comparison: {type: array, items: {type: object, properties:
              {plan: *text, servers: *count, coverage: *rate, backbone_usd: *number, transit_usd: *number,
               server_usd: *number, net_benefit_usd: *number, within_budget: {type: boolean, nullable: true}}}}
            by_servers: {type: array, items: {type: object, properties:
              {servers: *count, net_benefit_usd: *maybe, bound_usd: *maybe, greedy_usd: *maybe}}}
            sweep: {type: array, items: {type: object, properties:
              {price: *text, price_usd: *number, servers: *count, coverage: *rate, net_benefit_usd: *number,
               bound_usd: *maybe, everywhere_usd: *maybe}}}
