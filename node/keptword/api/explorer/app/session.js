// The token with which this tab reads a private node. It lasts as long as the tab, and never enters an address.

const TOKEN = "keptword.token";

let token = withStorage(() => sessionStorage.getItem(TOKEN));

/** `isStranger` is true on a private node that shows this tab only sellers' scores. */
export const session = { isKnown: false, isPrivate: false, isStranger: false, maySend: false };

export const hasToken = () => Boolean(token);

/** Not `Authorization`, which a proxy's own login may need. */
export const credentials = (given = token) => (given ? { "Keptword-Token": given } : {});

/** Reloading leaves nothing on the page that was read under the token before. False if the browser keeps no data. */
export function useToken(given) {
  withStorage(() => (given ? sessionStorage.setItem(TOKEN, given) : sessionStorage.removeItem(TOKEN)));
  if (given && withStorage(() => sessionStorage.getItem(TOKEN)) !== given) return false;
  token = given;
  location.reload();
  return true;
}

/** A browser that blocks site data throws at the mere mention of its storage. */
export function withStorage(action) {
  try {
    return action();
  } catch {
    return null;
  }
}
