// The English words that we know a column's name can have without being about consent. A name with
// any other word could mean anything, so the user may be asked about that column. The list has the
// harmless words because no list could have all the others.

import { wordsOf } from "./cells.ts";
import { wordSet } from "./patterns.ts";

const ORDINARY = wordSet(`
  access account accounts active activity added address admin adult age allergies allergy alumni
  amount anniversary annual answered app applied appointment approved archived area arrived
  assigned attend attendance attended attending attendee author auto autopay available
  background badge balance bank baptized basic batch billed billing birth birthday board booked
  booking bought branch breakfast bus business buyer called campus cancel canceled cancellation
  cancelled capacity car card carrier cart cash category certified charged check checked child
  children church city class client closed club coach code collected color comment comments
  committee company complete completed confirmed converted corporate cost count country county
  coupon course created credit current custom customer date day days deal default deleted
  delivered delivery department deposit description details dietary digital dinner disabled
  discount discounted dob donated donation donor door driver due duplicate duration early
  eligible employed employee end enrolled event exempt existing expired expires family favorite
  favourite fee female file first floor form free friday fulfilled fulfillment full gender gift
  gluten gold grade graduated group guest guests head hire home host hotel hours household id
  inactive individual info insurance insured internal international interview invited invoice
  invoiced item items job joined key kids label language last late lead leader level license
  licensed line lineitem local location locked login loyalty lunch male manager married meal
  meeting member membership memo middle minor modified monday money month monthly name new
  newcomer nickname night note notes number occupation online open order orders organization
  overdue owes owner owns paid parent parking part partner party pass passed patient payment
  pending person pet pets pickup place plan player plus points position premium present price
  primary priority private processed product program province purchase purchased purchases qty
  qualified quantity rank rating ready reason record recurring referral referred refund refunded
  region registered registration remark remarks remote renew renewal renewed rent rental repeat
  requires rescheduled reservation reserved resident retired returned returning reward rewards
  risk role room rsvp sale sales saturday schedule scheduled school score seat seats segment
  senior service session sex shift ship shipped shipping shirt shop show signed size smoker
  source speaker spent sponsor staff stage start state status stock store street student
  submitted sunday surname table tax taxable taxes teacher team tenant test thursday ticket
  tickets tier time timestamp title today total trained training transport trial tuesday type
  unit updated urgent user vaccinated value vegan vegetarian vendor venue verified veteran vip
  visit visited visitor visits volunteer vote voted voter waitlist waiver website wednesday week
  weekly wheelchair wholesale winner won work year zip zone`);

const GRAMMAR = wordSet(`
  a about also an and any are as at be been by can could did do does for from had has have how i
  if in is it like may me my need needs no not of on or our per please should the their there
  this to up us was we were what when where which who will with would you your`);

/** Whether a name is made of English words that have nothing to do with being contacted. */
export function isOrdinaryName(name: string): boolean {
  const words = wordsOf(name).split(" ").filter((word) =>
    !GRAMMAR.has(word) && !/^\d*$/.test(word)
  );
  return words.length > 0 && words.every((word) => ORDINARY.has(word));
}

/** Whether a name is an English sentence, such as a form's question. */
export function isEnglishSentence(name: string): boolean {
  const words = wordsOf(name).split(" ");
  // Other languages have some of the short words too.
  const telling = words.filter((word) => GRAMMAR.has(word) && word.length > 2 && word !== "was");
  return words.length > 3 && telling.length > 0 &&
    words.filter((word) => GRAMMAR.has(word)).length > 1;
}
