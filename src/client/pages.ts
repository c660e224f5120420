import { UnexpectedResponseError } from "../core/errors.ts";
import { requireCount } from "../core/validate.ts";

/** Which part of a list to fetch. */
export interface ListParams {
  /**
   * The page to fetch, or to start iterating from. The first is 1.
   * @default 1
   */
  page?: number;
  /**
   * How many items to ask for in one request. The server may return fewer.
   * @default 10 for contacts, 100 for messages
   */
  pageSize?: number;
}

/** One page of a list. */
export interface Page<T> {
  /** The items, less any that an earlier page of the same listing already gave. */
  items: T[];
  /** This page's number, from 1. */
  page: number;
  /** The size that was asked for, not the number of items. */
  pageSize: number;
  /** Fetches the following page, or gives `undefined` when there is none. */
  next(): Promise<Page<T> | undefined>;
}

/**
 * `await` it for one page, or `for await` it for every item. No request is made until you do, and
 * each page is fetched only when the loop reaches it.
 */
export interface PagedList<T> extends Promise<Page<T>>, AsyncIterable<T> {}

/** Builds a {@link PagedList} on a function that fetches the items of one page. */
export function paginate<T extends { id: string }>(
  { page: firstPage = 1, pageSize }: ListParams & { pageSize: number },
  fetchItems: (page: number, pageSize: number) => Promise<T[]>,
): PagedList<T> {
  // An item can slide onto the next page when others are added during a listing.
  const pageOf = new Map<string, number>();

  async function load(page: number): Promise<Page<T>> {
    const all = await fetchItems(requireCount("page", page), requireCount("pageSize", pageSize));
    const items = all.filter(({ id }) => (pageOf.get(id) ?? page) === page);
    if (all.length && !items.length) {
      throw new UnexpectedResponseError(
        `Page ${page} only repeats earlier items: the server seems to ignore the page number`,
      );
    }
    for (const { id } of items) pageOf.set(id, page);
    // Only an empty page proves the end: replies have no total, and the server may cap the size.
    async function next(): Promise<Page<T> | undefined> {
      const following = items.length ? await load(page + 1) : undefined;
      return following?.items.length ? following : undefined;
    }
    return { items, page, pageSize, next };
  }

  let started: Promise<Page<T>> | undefined;
  const first = (): Promise<Page<T>> => started ??= load(firstPage);
  return {
    then: (resolve, reject) => first().then(resolve, reject),
    catch: (reject) => first().catch(reject),
    finally: (settle) => first().finally(settle),
    [Symbol.toStringTag]: "PagedList",
    async *[Symbol.asyncIterator](): AsyncGenerator<T> {
      for (let page: Page<T> | undefined = await first(); page; page = await page.next()) {
        yield* page.items;
      }
    },
  };
}
