// The dashboard's frame: it draws the view that the address names, and keeps it up to date.

import {byId, el, fill} from '../shared/dom.js';
import {paint, show} from '../shared/figure.js';
import {asDuration, asTime} from '../shared/format.js';
import {empty, heading, sentence} from '../shared/parts.js';
import {keepOrdersIn} from '../shared/table.js';
import {themeButton} from '../shared/theme.js';

import {address, hrefOf, nameOf, remember, timeAndWeight} from './address.js';
import {adviceView} from './advice.js';
import {agentsView} from './agents.js';
import {alertsView} from './alerts.js';
import {ask, Outage, Refusal} from './api.js';
import {curvesView} from './curves.js';
import {fleetView} from './fleet.js';
import {placementView} from './placement.js';
import {provisioningView} from './provisioning.js';
import {enterEntry, leaveEntry} from './scroll.js';
import {isOutOfDate, showOutOfDate, showUpToDate} from './trouble.js';
import {whatIfView} from './whatif.js';

/**
 * @typedef {object} View
 * @property {string} name in its address
 * @property {string} title
 * @property {(params: Params) => Promise<import('../shared/dom.js').Child[]>} draw
 * @property {boolean} [keepsPlace] it keeps the POP and the server of the view before
 * @property {boolean} [hasTime] the user chooses its time
 * @property {boolean} [noRefresh] it is not refreshed, as the user is working on it
 */

/** @type {View[]} */
const VIEWS = [
    {name: 'fleet', title: 'Fleet', draw: fleetView, hasTime: true},
    {name: 'advice', title: 'Advice', draw: adviceView, hasTime: true, keepsPlace: true},
    {name: 'curves', title: 'Curves', draw: curvesView, hasTime: true, keepsPlace: true},
    {
        name: 'what-if',
        title: 'What if',
        draw: whatIfView,
        hasTime: true,
        keepsPlace: true,
        noRefresh: true
    },
    {name: 'alerts', title: 'Alerts', draw: alertsView},
    {name: 'provisioning', title: 'Provisioning', draw: provisioningView},
    {name: 'placement', title: 'Placement', draw: placementView},
    {name: 'agents', title: 'Agents', draw: agentsView},
];

/** @type {View} */
const NOT_FOUND = {
    name: '',
    title: 'Not found',
    draw: async () => [heading(['Not found'], ''),
        empty('There is no such view', 'Choose one above.')],
};

const STATUS_MS = 10000;
const REFRESH_MS = 30000;
const IDLE_MS = 10000;  // no refresh for this long after a key or a click

let drawings = 0;
let drawnMs = -Infinity;
let touchedMs = -Infinity;
let firingCount = 0;

function presentView() {
    return VIEWS.find(({name}) => name === address().view) ?? NOT_FOUND;
}

function drawTabs() {
    const {pop, server} = address().params;
    const present = presentView();
    fill(byId('views'), VIEWS.map(view => {
        const href = hrefOf(view.name, view.keepsPlace ? {pop, server} : {});
        const count = view.name === 'alerts' && firingCount > 0 &&
            el('span', {class: 'count', title: 'firing'}, String(firingCount));
        return el('a', {id: `tab-${view.name}`, href, 'aria-current': view === present && 'page'},
            view.title, count);
    }));
    const place = server ?? pop;
    document.title = (firingCount ? `(${firingCount}) ` : '') + [
        place !== undefined && nameOf(place), present.title, 'Cacheprint'
    ].filter(Boolean).join(' · ');
}

/** @param {Status} status */
function drawStatus({newest, time, drift}) {
    firingCount = drift.firing;
    const age = newest && time > newest ? `, ${asDuration(time - newest)} ago` : '';
    fill(byId('clock'), [!!newest && `Logs to ${asTime(newest)} UTC${age}`]);
    drawTabs();
}

/** @param {View} view @param {unknown} failure */
function failureCards(view, failure) {
    const why = sentence(/** @type {Error} */ (failure).message);
    const afresh = el('a', {id: 'afresh', href: `#/${view.name}`}, 'Start this view afresh');
    return [
        heading([view.title], '', ...view.hasTime ? timeAndWeight(address().params) : [], afresh),
        empty('This cannot be shown', why),
    ];
}

/** @param {boolean} refreshing */
async function drawView(refreshing) {
    const [view, main, drawing] = [presentView(), byId('view'), ++drawings];
    const keep = refreshing && view.noRefresh && !isOutOfDate() && !!main.querySelector('canvas');
    drawnMs = performance.now();
    main.setAttribute('aria-busy', String(!refreshing));
    const [content, status] =
        await Promise.allSettled([!keep && view.draw(address().params), ask('status')]);
    if (drawing !== drawings)
        return false;
    if (status.status === 'fulfilled') {
        drawStatus(status.value);
        showUpToDate(status.value);
    } else {
        showOutOfDate(status.reason);
    }
    if (content.status === 'rejected') {
        const failure = content.reason;
        const refused = failure instanceof Refusal;
        if (!refused)
            showOutOfDate(failure);
        // What is on the page stays, unless the collector has answered what the user just asked.
        const stays = !refused && (refreshing || failure instanceof Outage);
        if (!stays || !main.querySelector('h1'))
            show(main, failureCards(view, failure));
    } else if (content.value) {
        show(main, content.value);
    }
    main.setAttribute('aria-busy', 'false');
    return true;
}

async function navigate() {
    const main = byId('view');
    const followed = main.contains(document.activeElement) && document.activeElement?.matches('a');
    const scrolledBefore = leaveEntry();
    drawTabs();
    if (!await drawView(false))
        return;
    if (followed)
        main.focus();
    enterEntry(scrolledBefore ?? (followed ? 0 : undefined));
}

/** The status is kept up even where the view is not: in a hidden tab, and while it is in use. */
async function refresh(due = performance.now() > drawnMs + REFRESH_MS) {
    try {
        drawStatus(await ask('status'));
    } catch (failure) {
        showOutOfDate(failure);
        return;
    }
    const wanted = isOutOfDate() || (due && performance.now() > touchedMs + IDLE_MS);
    if (wanted && !document.hidden && byId('view').getAttribute('aria-busy') !== 'true')
        drawView(true);
}

keepOrdersIn({
    get: id => address().params[`sort.${id}`],
    set: (id, order) => remember({[`sort.${id}`]: order}),
});
byId('tools').append(themeButton(() => paint(byId('view'))));
byId('skip').addEventListener('click', () => byId('view').focus());
for (const touch of ['keydown', 'pointerdown'])
    addEventListener(touch, () => touchedMs = performance.now());
addEventListener('hashchange', navigate);
document.addEventListener('visibilitychange', () => refresh(true));
setInterval(() => refresh(), STATUS_MS);
navigate();
