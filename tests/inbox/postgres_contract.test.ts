import { openStore, stores } from "../support/stores.ts";
import { storeContract } from "./contract.ts";

const [, { name, options, create }] = stores;

storeContract(name, options, async (t) => {
  const url = await create(t);
  return () => openStore(t, url);
});
