// The red bar above every view.

import {byId, el, fill} from '../shared/dom.js';
import {sentence} from '../shared/parts.js';

import {Outage} from './api.js';

/** @type {Record<string, string>} */
const PARTS = {
    store: 'The collector cannot store',
    input: 'The collector cannot read an input, so figures may be out of date',
    compaction: 'Snapshots may be lost',
    loss: 'Totals may be short',
    publish: 'The collector cannot publish',
    outbox: 'Alerts or plans are not getting through',
};

let outOfDate = false;

/** Whether the view has failed to be drawn since it last was. */
export function isOutOfDate() {
    return outOfDate;
}

/** @param {unknown} failure */
export function showOutOfDate(failure) {
    outOfDate = true;
    const what =
        failure instanceof Outage ? 'No answer from the collector' : 'The collector failed';
    fill(byId('trouble'),
        [`${what}, so this is out of date. ${sentence(/** @type {Error} */ (failure).message)} ` +
            'This page keeps trying, and shows what you chose once it can.']);
}

/** @param {Status} status of the collector, which is all that the bar then tells of */
export function showUpToDate({problems}) {
    outOfDate = false;
    fill(
        byId('trouble'), problems.map(({part, text}) => el('div', {}, `${PARTS[part]}: ${text}.`)));
}
