import api from './api.js?raw';
import app from './app.js?raw';
import bulk from './bulk.js?raw';
import bulkQuestion from './bulk-question.js?raw';
import calls from './calls.js?raw';
import chart from './chart.js?raw';
import clipboard from './clipboard.js?raw';
import confirm from './confirm.js?raw';
import curl from './curl.js?raw';
import deliveriesStyle from './deliveries.css?raw';
import deliveries from './deliveries.js?raw';
import detail from './detail.js?raw';
import dom from './dom.js?raw';
import doubts from './doubts.js?raw';
import facts from './facts.js?raw';
import figures from './figures.js?raw';
import filters from './filters.js?raw';
import format from './format.js?raw';
import hosts from './hosts.js?raw';
import page from './index.html?raw';
import list from './list.js?raw';
import overviewStyle from './overview.css?raw';
import overview from './overview.js?raw';
import parts from './parts.js?raw';
import patch from './patch.js?raw';
import pointer from './pointer.js?raw';
import poll from './poll.js?raw';
import route from './route.js?raw';
import series from './series.js?raw';
import status from './status.js?raw';
import style from './style.css?raw';
import tablesStyle from './tables.css?raw';

type File = readonly [type: string, text: string];

const STYLES = { deliveries: deliveriesStyle, overview: overviewStyle, style, tables: tablesStyle };
const SCRIPTS = {
  api,
  app,
  'bulk-question': bulkQuestion,
  bulk,
  calls,
  chart,
  clipboard,
  confirm,
  curl,
  deliveries,
  detail,
  dom,
  doubts,
  facts,
  figures,
  filters,
  format,
  hosts,
  list,
  overview,
  parts,
  patch,
  pointer,
  poll,
  route,
  series,
  status,
};

const served = (texts: Record<string, string>, extension: string, type: string): Array<[string, File]> =>
  Object.entries(texts).map(([name, text]) => [`/${name}.${extension}`, [type, text]]);

/** All that is served without the token. It is the same for everyone, and holds no data. */
export const SHELL = new Map<string, File>([
  ['/', ['text/html', page]],
  ...served(STYLES, 'css', 'text/css'),
  ...served(SCRIPTS, 'js', 'text/javascript'),
]);
