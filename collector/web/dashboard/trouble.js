// The red bar above every view.

import {byId, fill} from '../shared/dom.js';
import {sentence} from '../shared/parts.js';

import {Outage} from './api.js';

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
export function showUpToDate({trouble}) {
    outOfDate = false;
    fill(byId('trouble'), [trouble && `The collector cannot store: ${sentence(trouble)}`]);
}
