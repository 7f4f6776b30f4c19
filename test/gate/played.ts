/** Stands in for the pools and their connections, so that the real attempt loop can run on a fake clock. */

/**
 * `play` is given each request, and a `wire` with which to act out what becomes of it. Once the attempt has ended, the
 * wire does nothing. `onTake` and `onRelease` hear of each connection that is taken and given back.
 */
export function playedPools(play, onTake = () => {}, onRelease = () => {}) {
  function exchange(listener) {
    let open = true;
    const wire = {
      connect() {
        self.sent = open && listener.mayLeave();
        return self.sent;
      },
      isOpen: () => open,
      fail: (failure) => open && listener.onFailure(failure),
      answer(status, headers = []) {
        self.heard = true;
        if (open) listener.onHead(status, '', headers);
        if (open) listener.onEnd([]);
      },
    };
    const self = {
      sent: false,
      heard: false,
      send: (request) => play(request, wire),
      salvage() {},
      resume() {},
      close() {
        open = false;
      },
    };
    return self;
  }
  return {
    take(taker) {
      onTake();
      taker.use({ ready() {}, expireIfLeft() {}, transport: { exchange } });
    },
    release: onRelease,
    shun() {},
    noteFailedAnswer() {},
    signIns: { poolFor() {} },
  };
}
