// What the pages read of the collector's answers, and of Chart.js. Only tsc reads this file.

type Maybe = number|null|undefined;
type Weight = 'byte'|'request';
type Params = Record<string, string|undefined>;
type Rates = Record<`${Weight}_hit_rate`, number|null>;
type Shares = Record<`${Weight}_share`, number|null>;

/** An object with these fields of text, and these of numbers. */
type Fields<Texts extends string, Numbers extends string> =
    Record<Texts, string>&Record<Numbers, number>;

interface Answer {
    advice: string;
    warnings: string[];
    model?: {description: string};
}

// ---- The fleet ----

type Side = 'observed'|'predicted';
type SummaryRate = `${Side|'sized'}_${Weight}_hit_rate`|`${Side}_share`;
type Summary = Fields<never, 'lines'|'requests'|'bytes'|'skipped'>&
    Record<SummaryRate|`${Side}_midgress_bytes`|'eviction_age_s'|'cache_bytes', number|null>;
type ObservedRates = Record<`observed_${Weight}_hit_rate`, number|null>;
type ObservedClass = ObservedRates&Fields<'class', 'requests'|'bytes'>;
type SeriesPoint = Summary&Fields<never, 'time'|'seconds'|'covered_s'|'servers'>&
    {partial: boolean, classes: ObservedClass[]};
type Pop = Summary&Fields<'pop', 'servers'>;
type Server = Summary&Fields<'pop'|'server', 'shard'|'shards'|'windows'|'window_s'|'last_heard'>&
    Record<'newest'|'behind_s'|'skipped_share', number|null>&
    {agent_version: string | null, warnings: Fields<'kind'|'title'|'text', never>[]};

interface Series {
    points: SeriesPoint[];
    classes: ObservedClass[];
}

interface Status {
    version: string;
    time: number;
    newest: number|null;
    problems: {part: string, text: string}[];
    refused_reload: string|null;
    snapshots: Record<string, number>;
    inputs: {input: string, gaps?: {cause: string, messages: number, last: number}[]}[];
    drift: {firing: number, learning: string|null};
}

// ---- Curves ----

type CurveRow = Rates&Fields<'class', 'size'|'eviction_age_s'|'occupancy_bytes'|`${Weight}_margin`>&
    {warming: boolean};
type CurveClass = ObservedClass&Record<`best_${Weight}_hit_rate`, Maybe>;
type NeverHit = Shares&Fields<'reason', 'requests'|'bytes'>;
type HeatCell = Shares&Fields<'class', 'up_to_s'|'up_to_bytes'>;

interface Curve extends Answer, Fields<'merge', 'lines'|'requests'|'bytes'|'from'|'until'> {
    mix?: string;
    exact: boolean;
    footprint_bytes: number;
    near_best: CurveRow[];
    cache_bytes: number|null;
    servers?: number;
    pooled: boolean;
    deployed: Record<'today'|'half'|'double', Rates>&{eviction_age_s: Maybe, request_share: number}|
        null;
    observed: Rates|null;
    skipped: Record<string, number>;
    rows: CurveRow[];
    classes: CurveClass[];
    never_hits: NeverHit[];
}

interface Heatmap {
    cells: HeatCell[];
    reuse: {class: string}[];
}

// ---- Drift ----

type AlertFigure = `usual_${Weight}_hit_rate`|`extra_midgress_${'bps'|'bytes'}`|'restore_bytes'|
    'cache_bytes'|'resolved';

interface Alert extends
    Rates, Record<AlertFigure, number|null>,
    Fields<'id'|'state'|'pop'|'class'|'kind'|'cause'|'summary', 'since'|'time'> {
    server: string|null;
    servers?: string[]|null;
    outcome: string|null;
    found_by: string|null;
    causes: Fields<'cause', 'share'|`${Weight}_loss`>[];
}

interface Drift {
    alerts: Alert[];
    windows: {compared: number, doubted: number};
}

// ---- Plans ----

type Share = Fields<'class'|'site', 'share'>;
type Move = Fields<'class'|'from'|'to', 'share'|'load_bps'|'refill_bytes'>;
type PlanRun = Fields<'trigger'|'outcome'|'reason', 'id'|'time'>&{gain: Maybe};
type SiteLoad = Fields<'site', 'load_bps'|'utilization'|'peak_utilization'>;
type SiteFigure = 'cache_bytes'|'capacity_bps'|'byte_hit_rate'|'eviction_age_s'|'midgress_bps';

interface ProvisionPlan extends Answer, Fields<never, 'midgress_bps'|'miss_rate'> {
    sites: (SiteLoad&Fields<never, SiteFigure>&{margin_bps?: Maybe, peak_margin_bps?: Maybe})[];
    classes: Fields<'class', 'load_bps'|'byte_hit_rate'|'today_byte_hit_rate'>[];
    comparison: Fields<'assignment', 'midgress_bps'|'miss_rate'|'saving'>[];
    moves?: Move[];
}

interface Progress {
    plan_id: Maybe;
    source: 'file'|'servers'|null;
    since: number;
    until: number;
    today: {shares: Share[]}|null;
    moves: Move[]|null;
    planned_bps: Maybe;
    progress: Maybe;
    last_run: Fields<never, 'time'|'load_bps'|'standing_midgress_bps'>&
        {today_midgress_bps: Maybe, standing_sites: SiteLoad[]|null}|null;
    warnings: string[];
}

interface PlacePlan extends Answer,
                            Fields<never, 'net_benefit_usd'|'saving_usd'|'servers'|'coverage'> {
    prices: Fields<never, `${'backbone'|'transit'|'server'}_usd`|`server_${'bps'|'bytes'}`>&
        {max_servers: number | null};
    by_servers: Fields<never, 'servers'|'net_benefit_usd'|'greedy_usd'>[];
    comparison: Fields<'plan', 'servers'|`${'backbone'|'transit'|'server'|'net_benefit'}_usd`>[];
    pops: Fields<'pop'|'bound_by', 'servers'|'load_bps'|'coverage'|'net_benefit_usd'>[];
    placement: Fields<'pop'|'source', 'load_bps'|'byte_hit_rate'|'disk_bytes'|'saving_usd'>[];
}

interface PlanRecord<Plan> extends PlanRun {
    inputs: {since: number, until: number, today?: {shares: Share[]}};
    plan: Plan;
    standing_value: number|null;
    difference: unknown[];
}

interface Plans {
    provision: (PlanRecord<ProvisionPlan>&{assignment: {shares: Share[]}})|null;
    place: PlanRecord<PlacePlan>|null;
}

interface Models {
    servers: {pop: string, server: string, description: string, agreement: Maybe}[];
    changes: {time: number, pop: string, server: string, change: string}[];
}

// ---- Advice ----

type MissCause = Fields<'class'|'cause', 'requests'|'bytes'>;
type AdviceAction = Rates&Fields<'title'|'evidence'|'risk'|'config', `${Weight}_gain`>&
    Record<'origin_bytes_saved_per_month'|'usd_per_month', number|null>&{needs_judgement: boolean};
type Period = Rates&Fields<never, 'from'|'until'>;
type Comparison =
    Fields<'verdict'|'summary', never>&{before: Period, after: Period, expected: Rates};
type Outlook =
    Fields<'verdict'|'summary', never>&Record<'date'|'weekly_change'|'weekly_growth', number|null>;

interface Advice extends Answer, Rates, Fields<never, 'requests'|'bytes'> {
    causes: MissCause[];
    actions: AdviceAction[];
    classes: (Rates&Fields<'class'|'main_cause', never>)[];
    who: Fields<'by'|'name', 'requests'|'bytes'>[];
    curves: (Rates&Fields<'kind'|'class'|'value_text', 'value'|'written_bytes'|'outdated_share'>)[];
    outlook: Outlook[];
    comparison?: Comparison;
    notes: string[];
}

// ---- Whole answers ----

interface Routes extends Record<`plans/${keyof Plans}/history`, {runs: PlanRun[]}> {
    status: Status;
    pops: {pops: Pop[]};
    servers: {servers: Server[]};
    series: Series;
    models: Models;
    advise: Advice;
    curve: Curve;
    size: {size: number};
    heatmap: Heatmap;
    alerts: {total: number, firing: number, alerts: Alert[]};
    plans: Plans;
    [plan: `plans/${number}`]: PlanRecord<unknown>;
    'plans/provision/progress': Progress;
}

/** What `cacheprint report` puts into a page. */
interface Report extends Fields<'version'|'title', never> {
    advice: Advice|null;
    curve: Curve;
    heatmap: Heatmap;
    series: Series;
    drift: Drift|null;
    models: Models;
}

// ---- Chart.js ----

interface ChartItem {
    datasetIndex: number;
    dataIndex: number;
}

interface ChartScale {
    chart: Chart;
    min: number;
    max: number;
    ticks: {value: number}[];
    isHorizontal(): boolean;
    getPixelForValue(value: number): number;
}

declare class Chart {
    static defaults: {color: string, font: {family: string, size: number}};
    static getChart(canvas: HTMLCanvasElement): Chart|undefined;
    constructor(canvas: HTMLCanvasElement, config?: object);
    width: number;
    height: number;
    ctx: CanvasRenderingContext2D;
    chartArea: Record<'left'|'right'|'top'|'bottom'|'height', number>;
    scales: Record<'x'|'y', ChartScale>;
    destroy(): void;
}
