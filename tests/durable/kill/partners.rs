//! The payment service and the warehouse. They outlive every shop, and keep their own books.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use asm_durable::Key;
use asm_durable_tests::checkout::Receipt;
use asm_durable_tests::line::{Request, Response};

/// A request that has taken effect.
#[derive(Clone, Debug)]
pub struct Entry {
    request: Request,
    pub response: Response,
    pub delay: Duration,
    pub is_by_webhook: bool,
}

pub struct Books {
    patience: Duration,
    random: fastrand::Rng,
    entries: HashMap<Key, Entry>,
    pub repeats: usize,
    /// Keys that came again with another request.
    confusions: Vec<Key>,
}

#[derive(Debug, Default)]
pub struct Totals {
    pub shipped: usize,
    pub charges: usize,
    pub late_charges: usize,
    pub webhooks: usize,
    pub refunds: usize,
    /// The orders whose payment a cancel has stopped before its last attempt.
    pub stopped: usize,
}

impl Books {
    pub fn new(patience: Duration, seed: u64) -> Self {
        let random = fastrand::Rng::with_seed(seed);
        Self { patience, random, entries: HashMap::new(), repeats: 0, confusions: Vec::new() }
    }

    /// A request takes effect at once, and only once for its key. Says whether it is new.
    pub fn enter(&mut self, key: &Key, request: Request) -> (Entry, bool) {
        if let Some(entry) = self.entries.get(key) {
            self.repeats += 1;
            self.confusions.extend((entry.request != request).then(|| key.clone()));
            return (entry.clone(), false);
        }
        let (random, id) = (&mut self.random, format!("receipt {}", self.entries.len()));
        let is_charge = matches!(request, Request::Charge { .. });
        let response = match request {
            Request::Charge { cents, .. } => {
                Response::Charged((random.u8(..5) > 0).then_some(Receipt { id, cents }))
            }
            Request::Reserve | Request::Ship => Response::Done(random.u8(..15) > 0),
            Request::Release | Request::Refund(_) => Response::Done(true),
        };
        let is_late = is_charge && random.u8(..4) == 0;
        let delay =
            self.patience.mul_f64(if is_late { 1.1 + random.f64() } else { random.f64() / 10.0 });
        let entry =
            Entry { request, response, delay, is_by_webhook: is_charge && random.u8(..4) == 0 };
        self.entries.insert(key.clone(), entry.clone());
        (entry, true)
    }

    /// `shipped` is what each order's machine says.
    pub fn audit(&self, shipped: &BTreeMap<u32, bool>) -> Totals {
        assert_eq!(self.confusions, []);
        let (mut by_order, mut totals) = (BTreeMap::<u32, Vec<&Entry>>::new(), Totals::default());
        for (key, entry) in &self.entries {
            by_order.entry(key.id().parse().unwrap()).or_default().push(entry);
        }
        assert!(by_order.keys().eq(shipped.keys()), "an order is lost");
        for (order, entries) in by_order {
            let requests: HashSet<_> =
                entries.iter().map(|it| format!("{:?}", it.request)).collect();
            assert_eq!(requests.len(), entries.len(), "a request has two keys: {entries:#?}");
            let done = |request| {
                entries
                    .iter()
                    .any(|it| it.request == request && matches!(it.response, Response::Done(true)))
            };
            let mut unrefunded = Vec::new();
            for entry in &entries {
                if let Response::Charged(Some(receipt)) = &entry.response {
                    unrefunded.push(receipt);
                    totals.charges += 1;
                    totals.late_charges += usize::from(entry.delay > self.patience);
                    totals.webhooks += usize::from(entry.is_by_webhook);
                }
            }
            for entry in &entries {
                if let Request::Refund(receipt) = &entry.request {
                    let charge = unrefunded.iter().position(|it| *it == receipt);
                    unrefunded.swap_remove(charge.expect("a refund has its charge"));
                    totals.refunds += 1;
                }
            }
            let is_shipped = done(Request::Ship);
            assert_eq!(is_shipped, shipped[&order], "{entries:#?}");
            assert_eq!(unrefunded.len(), usize::from(is_shipped), "{entries:#?}");
            assert_eq!(
                done(Request::Release),
                done(Request::Reserve) && !is_shipped,
                "{entries:#?}"
            );
            let is_final = |it: &&Entry| {
                matches!(it.request, Request::Ship | Request::Charge { attempt: 2, .. })
            };
            totals.stopped += usize::from(done(Request::Reserve) && !entries.iter().any(is_final));
            totals.shipped += usize::from(is_shipped);
        }
        totals
    }
}
