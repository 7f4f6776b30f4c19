import type { Literal } from '../../support/literal.ts';

/** What a receiver sends, and what the app must get: a whole 200 with the body `ok`, unless the row says otherwise. */
export interface OddResponse extends Literal {
  name: string;
  method?: string;
  status?: number;
  body?: string;
  cut?: true;
  headers?: Record<string, string | undefined>;
  /** Whether the connection may take the next call. Unset where either is safe. */
  reused?: boolean;
  /** Why curl, reading the same bytes directly, may come to another result. */
  differs?: string;
}

const OK = 'HTTP/1.1 200 OK\r\n';
const REST = 'Content-Length: 2\r\n\r\nok';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
const CHUNKS = '2\r\nok\r\n0\r\n\r\n';
const row = (name: string, bytes: Literal['bytes'], rest: Partial<OddResponse> = {}): OddResponse => ({
  name,
  bytes,
  ...rest,
});
const mended = { reused: false };
const closed = { end: 'close' } as const;
const cutHead = {
  end: 'close',
  cut: true,
  body: '',
  differs: 'curl takes a head that was cut for a whole response',
} as const;
const notHttp = { status: 502, body: undefined };
const stricter = (what: string) => ({ ...mended, differs: `curl refuses ${what}, though the call has arrived` });

export const ODD_RESPONSES: OddResponse[] = [
  row('a plain one', OK + REST, { reused: true }),
  row('plain chunks', CHUNKED + CHUNKS, { reused: true }),

  row('100 Continue, unasked', `HTTP/1.1 100 Continue\r\n\r\n${OK}${REST}`, { reused: true }),
  row('100 Continue in a packet of its own', ['HTTP/1.1 100 Continue\r\n\r\n', OK + REST], { reused: true }),
  row('100 Continue twice, with headers', `${'HTTP/1.1 100 Continue\r\nServer: x\r\n\r\n'.repeat(2)}${OK}${REST}`),
  row('100 Continue with a length', `HTTP/1.1 100 Continue\r\nContent-Length: 0\r\n\r\n${OK}${REST}`),
  row('100 Continue with bare line feeds', `HTTP/1.1 100 Continue\n\n${OK}${REST}`),
  row('100 Continue, then 422', `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 422 No\r\n${REST}`, { status: 422 }),
  row('102, then 103', `HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n${OK}${REST}`, {
    headers: { link: undefined },
  }),
  row('an interim status that has no name', `HTTP/1.1 199 X\r\n\r\n${OK}${REST}`),

  row('no reason phrase', `HTTP/1.1 200\r\n${REST}`),
  row('an empty reason phrase', `HTTP/1.1 200 \r\n${REST}`, { reused: true }),
  row('two spaces before the status', `HTTP/1.1  200 OK\r\n${REST}`),
  row('a tab before the reason', `HTTP/1.1 200\tOK\r\n${REST}`),
  row('a reason in Latin-1', `HTTP/1.1 200 Cr\xe9\xe9\r\n${REST}`),
  row('a control byte in the reason', `HTTP/1.1 200 O\x01K\r\n${REST}`),
  row('HTTP/1.0', `HTTP/1.0 200 OK\r\n${REST}`, closed),
  row('HTTP/1.0 that is kept alive', `HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\n${REST}`, { reused: true }),
  row('HTTP/2 in a text status line', `HTTP/2 200\r\n${REST}`),
  row('the protocol in lower case', `http/1.1 200 OK\r\n${REST}`),
  row('a status that has no name', `HTTP/1.1 299 X\r\n${REST}`, { status: 299 }),
  row('status 999', `HTTP/1.1 999 Request denied\r\n${REST}`, { status: 999 }),
  row('a blank line first', `\r\n${OK}${REST}`, stricter('a leading blank line')),

  row('a folded header', `${OK}X-Policy: one;\r\n two\r\n${REST}`, { ...mended, headers: { 'x-policy': 'one; two' } }),
  row('a header folded twice, with tabs', `${OK}X-Policy:\r\n\tone;\r\n\t two\r\n${REST}`, {
    headers: { 'x-policy': 'one; two' },
  }),
  row('a fold that looks like a length', `${OK}X-A: 1\r\n Content-Length: 9\r\n${REST}`, {
    headers: { 'x-a': '1 Content-Length: 9' },
  }),
  row('one line that ends in LF', `${OK}X-A: 1\nX-B: 2\r\n${REST}`, { ...mended, headers: { 'x-a': '1', 'x-b': '2' } }),
  row('every line ends in LF', 'HTTP/1.1 200 OK\nContent-Length: 2\n\nok'),
  row('LF, with CRLFs in the body', 'HTTP/1.1 200 OK\nContent-Length: 6\n\na\r\n\r\nb', { body: 'a\r\n\r\nb' }),
  row('the blank line ends in LF', `${OK}Content-Length: 2\r\n\nok`),
  row('a line that ends in CR CR LF', `${OK}X-A: 1\r\r\n${REST}`, { headers: { 'x-a': '1' } }),
  row('a CR inside a value', `${OK}X-A: 1\rX-B: 2\r\n${REST}`, { headers: { 'x-a': '1 X-B: 2', 'x-b': undefined } }),
  row('a control byte in a value', `${OK}Set-Cookie: a=\x01b\x7f\r\n${REST}`),
  row('a NUL in a value', `${OK}X-A: 1\x002\r\n${REST}`, stricter('a NUL')),
  row('a space before the colon', `${OK}X-A : 1\r\n${REST}`, { headers: { 'x-a': '1' } }),
  row('a space inside a name', `${OK}Access Control: *\r\n${REST}`),
  row('a name outside ASCII', `${OK}X-K\xc3\xb6ln: 1\r\n${REST}`),
  row('a name with brackets', `${OK}X-A[0]: 1\r\n${REST}`),
  row('a name with a dot', `${OK}X.A: 1\r\n${REST}`, { reused: true, headers: { 'x.a': '1' } }),
  row('an empty name', `${OK}: 1\r\n${REST}`),
  row('a line with no colon', `${OK}no colon here\r\n${REST}`, stricter('a line with no colon')),
  row('the status line twice', OK + OK + REST, stricter('a line with no colon')),
  row('empty values', `${OK}X-A:\r\nX-B: \r\nX-C: 3\r\n${REST}`, { headers: { 'x-a': '', 'x-b': '', 'x-c': '3' } }),
  row('an empty value last', `${OK}Content-Length: 2\r\nX-A:\r\n\r\nok`, { headers: { 'x-a': '' } }),
  row('no space after the colon', `${OK}Content-Length:2\r\n\r\nok`),
  row('UTF-8 that ends in 0xA0, in a mended head', `${OK}X-A: voil\xc3\xa0\n${REST}`, {
    headers: { 'x-a': 'voil\xc3\xa0' },
  }),
  row('an offer to upgrade', `${OK}Upgrade: h2,h2c\r\nConnection: Upgrade, Keep-Alive\r\n${REST}`),
  row('a thousand headers', OK + 'X-A: 1\r\n'.repeat(1000) + REST),
  row('a 40 KiB header', `${OK}X-A: ${'a'.repeat(40_960)}\r\n${REST}`),
  row('a head past limits.maxHeaders', `${OK}X-A: ${'a'.repeat(90_000)}\r\n${REST}`, {
    cut: true,
    body: '',
    differs: 'the head is past limits.maxHeaders',
  }),

  row('204 with a length', 'HTTP/1.1 204 No Content\r\nContent-Length: 4\r\n\r\n', {
    ...mended,
    status: 204,
    body: '',
    headers: { 'content-length': undefined },
  }),
  row('204 with a length and a body', 'HTTP/1.1 204 No Content\r\nContent-Length: 4\r\n\r\nnull', {
    ...mended,
    status: 204,
    body: '',
  }),
  row('204 with length 0', 'HTTP/1.1 204 No Content\r\nContent-Length: 0\r\n\r\n', {
    reused: true,
    status: 204,
    body: '',
  }),
  row('204 with chunks', 'HTTP/1.1 204 No Content\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n', {
    ...mended,
    status: 204,
    body: '',
  }),
  row('205 with a body', `HTTP/1.1 205 Reset Content\r\n${REST}`, { status: 205 }),
  row('304 with a length', 'HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n', {
    method: 'GET',
    status: 304,
    body: '',
  }),
  row('304 with chunks', 'HTTP/1.1 304 Not Modified\r\nTransfer-Encoding: chunked\r\n\r\n', {
    method: 'GET',
    status: 304,
    body: '',
  }),
  row('a body for HEAD', OK + REST, { method: 'HEAD', body: '' }),
  row('chunks announced for HEAD', CHUNKED, { method: 'HEAD', body: '' }),

  row('a length, then chunks', `${OK}Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n${CHUNKS}`, mended),
  row('chunks, then a wrong length', `${OK}Transfer-Encoding: chunked\r\nContent-Length: 99\r\n\r\n${CHUNKS}`, mended),
  row('the same length twice', `${OK}Content-Length: 2\r\n${REST}`, mended),
  row('a list of lengths', `${OK}Content-Length: 2, 2\r\n\r\nok`, mended),
  row('two lengths, the right one last', `${OK}Content-Length: 0\r\n${REST}`, mended),
  row('two lengths, the right one first', `${OK}Content-Length: 2\r\nContent-Length: 1\r\n\r\nok`, {
    ...mended,
    differs: 'curl takes the last length, which cuts the body; Postern takes the largest',
  }),
  row('a length with a sign', `${OK}Content-Length: +2\r\n\r\nok`, mended),
  row('a length with zeros and spaces', `${OK}Content-Length:  002 \r\n\r\nok`),
  row('a length that is too short', `${OK}${REST}ay`, mended),
  row('a line break after the body', `${OK}${REST}\r\n`),
  row('two responses to one request', `${OK}${REST}HTTP/1.1 500 Oops\r\n${REST}`, mended),
  row('a length that is no number', `${OK}Content-Length: two\r\n\r\nok`, { cut: true, body: '' }),
  row('a negative length', `${OK}Content-Length: -1\r\n\r\nok`, { ...closed, cut: true, body: '' }),
  row('chunked twice', `${OK}Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n${CHUNKS}`, mended),
  row('Chunked with a capital', `${OK}Transfer-Encoding: Chunked\r\n\r\n${CHUNKS}`, { reused: true }),
  row('identity, chunked', `${OK}Transfer-Encoding: identity, chunked\r\n\r\n${CHUNKS}`, mended),
  row('a MIME encoding that changes nothing', `${OK}Transfer-Encoding: binary\r\n${REST}`, {
    ...closed,
    ...stricter('a word that names no coding'),
  }),
  row('identity with a length', `${OK}Transfer-Encoding: identity\r\n${REST}`, { ...closed, ...mended }),
  row('chunks in HTTP/1.0', `HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${CHUNKS}`, closed),
  row('a body that ends at the close', `${OK}\r\nok`, closed),
  row('no body and no length', `${OK}\r\n`, { ...closed, body: '' }),

  row('spaces after a chunk size', `${CHUNKED}2  \r\nok\r\n0 \r\n\r\n`, mended),
  row('a chunk extension', `${CHUNKED}2;a="b c"\r\nok\r\n0;last\r\n\r\n`),
  row('padded chunk sizes', `${CHUNKED}0000000A\r\n0123456789\r\n000\r\n\r\n`, { reused: true, body: '0123456789' }),
  row('chunks that end in LF', `${CHUNKED}1\no\n1\nk\n0\n\n`, mended),
  row('chunk data that looks like chunks', `${CHUNKED}5\r\n\n0\n\n \r\n0\r\n\r\n`, { reused: true, body: '\n0\n\n ' }),
  row('trailers', `${CHUNKED}2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n`, { reused: true }),
  row('odd trailers', `${CHUNKED}2\r\nok\r\n0\r\nX-Sum : 1\nContent-Length: 2\r\n\r\n`, mended),

  row('a length that is too long', `${OK}Content-Length: 9\r\n\r\nok`, { ...closed, cut: true }),
  row('no last chunk', `${CHUNKED}2\r\nok\r\n`, { ...closed, cut: true }),
  row('a chunk longer than its size', `${CHUNKED}2\r\nokay\r\n0\r\n\r\n`, { cut: true }),
  row('chunks announced, and none sent', `${CHUNKED}{"ok":true}\n`, { cut: true, body: '' }),
  row('a reset in a body that ends at the close', [`${OK}\r\n`, 'ok'], { end: 'reset', cut: true }),
  row('a reset on the heels of such a body', `${OK}Connection: close\r\n\r\nok`, { end: 'reset', cut: true }),
  row('a reset after a whole response', OK + REST, { end: 'reset' }),
  row('a close after the status line', OK, cutHead),
  row('a close inside the status line', 'HTTP/1.1 200 O', { ...cutHead, differs: undefined }),
  row('a close inside a header', `${OK}X-A: 1\r\nX-B: 2`, { ...cutHead, headers: { 'x-a': '1', 'x-b': undefined } }),
  row('a reset inside the head', `${OK}Content-Le`, { end: 'reset', cut: true, body: '' }),
  row('a 422 whose head is cut', 'HTTP/1.1 422 No\r\nX-A', { ...cutHead, status: 422 }),
  row('a 204 whose head is cut', 'HTTP/1.1 204 No Content\r\nX-A', { ...closed, status: 204, body: '' }),
  row('length 0, and no blank line', `${OK}Content-Length: 0\r\n`, { ...closed, body: '' }),
  row('204, and no blank line', 'HTTP/1.1 204 No Content\r\n', { ...closed, status: 204, body: '' }),

  row('a body with no head', 'ok', { ...closed, ...notHttp }),
  row('another protocol', 'SSH-2.0-OpenSSH\r\n', notHttp),
];
