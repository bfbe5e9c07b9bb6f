// The dashboard's frame: it draws the view that the address names, and keeps it up to date.

import {byId, el, fill} from '../shared/dom.js';
import {paint, show} from '../shared/figure.js';
import {asDuration, asTime} from '../shared/format.js';
import {empty, heading, sentence} from '../shared/parts.js';
import {themeButton} from '../shared/theme.js';

import {address, hrefOf} from './address.js';
import {agentsView} from './agents.js';
import {alertsView} from './alerts.js';
import {ask, Refusal} from './api.js';
import {curvesView} from './curves.js';
import {fleetView} from './fleet.js';
import {placementView} from './placement.js';
import {provisioningView} from './provisioning.js';
import {whatIfView} from './whatif.js';

/**
 * @typedef {object} View
 * @property {string} name in its address
 * @property {string} title
 * @property {(params: Params) => Promise<import('../shared/dom.js').Child[]>} draw
 * @property {boolean} [keepsPlace] it keeps the POP and the server of the view before
 * @property {boolean} [noRefresh] it is not refreshed, as the user is working on it
 */

/** @type {View[]} */
const VIEWS = [
    {name: 'fleet', title: 'Fleet', draw: fleetView},
    {name: 'curves', title: 'Curves', draw: curvesView, keepsPlace: true},
    {name: 'what-if', title: 'What if', draw: whatIfView, keepsPlace: true, noRefresh: true},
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

const REFRESH_MS = 30000;
const IDLE_MS = 10000;  // no refresh for this long after a key or a click

let drawings = 0;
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
    document.title = (firingCount ? `(${firingCount}) ` : '') +
        [place, present.title, 'Cacheprint'].filter(Boolean).join(' · ');
}

/** @param {Status} status */
function drawStatus({newest, time, trouble, drift}) {
    firingCount = drift.firing;
    const age = newest && time > newest ? `, ${asDuration(time - newest)} ago` : '';
    fill(byId('clock'), [!!newest && `Logs to ${asTime(newest)} UTC${age}`]);
    fill(byId('trouble'), [trouble && `The collector cannot store: ${sentence(trouble)}`]);
    drawTabs();
}

/**
 * @param {View} view
 * @param {unknown} failure
 * @param {boolean} refreshing then what is on the page stays, under a warning
 */
function drawFailure(view, failure, refreshing) {
    const why = sentence(/** @type {Error} */ (failure).message);
    const refused = failure instanceof Refusal;
    if (!refused) {
        const cure = 'Check that it runs, and reload if its token changed. This page keeps trying.';
        fill(byId('trouble'),
            [`No answer from the collector, so this is out of date. ${why} ${cure}`]);
    }
    if (refused || !refreshing)
        show(byId('view'), [heading([view.title], ''), empty('This cannot be shown', why)]);
}

/** @param {boolean} refreshing */
async function drawView(refreshing) {
    const [view, main, drawing] = [presentView(), byId('view'), ++drawings];
    const keep = refreshing && view.noRefresh && !!main.querySelector('canvas');
    main.setAttribute('aria-busy', String(!refreshing));
    try {
        const [content, status] =
            await Promise.all([!keep && view.draw(address().params), ask('status')]);
        if (drawing !== drawings)
            return;
        drawStatus(status);
        if (content)
            show(main, content);
    } catch (failure) {
        if (drawing !== drawings)
            return;
        drawFailure(view, failure, refreshing);
    }
    main.setAttribute('aria-busy', 'false');
}

async function navigate() {
    const main = byId('view');
    const followed = main.contains(document.activeElement) && document.activeElement?.matches('a');
    drawTabs();
    await drawView(false);
    if (followed) {
        main.focus();
        scrollTo(0, 0);
    }
}

function refresh() {
    const idle = performance.now() > touchedMs + IDLE_MS;
    if (idle && !document.hidden && byId('view').getAttribute('aria-busy') !== 'true')
        drawView(true);
}

byId('tools').append(themeButton(() => paint(byId('view'))));
byId('skip').addEventListener('click', () => byId('view').focus());
for (const touch of ['keydown', 'pointerdown'])
    addEventListener(touch, () => touchedMs = performance.now());
addEventListener('hashchange', navigate);
document.addEventListener('visibilitychange', refresh);
setInterval(refresh, REFRESH_MS);
navigate();
