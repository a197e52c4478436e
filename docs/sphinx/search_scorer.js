// The ranks of the search's results. Dozens of functions describe the same keywords, so a guide
// that has the words comes before their pages. A match of a function's name comes before both.
var Scorer = {
  objNameMatch: 30,
  objPartialMatch: 6,
  objPrio: {},
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  guide: 11,
  score: ([page, , , , score]) => (page.startsWith("reference/") ? score : score + Scorer.guide),
};
