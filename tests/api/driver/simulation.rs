//! Seeded runs in which everything goes wrong at once, audited against the service's own books.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Arc, Mutex};

use asm_runtime::{Driver, DriverError, Machine, Ticket, asm};
use fastrand::Rng;
use tokio::time::{sleep, timeout};

use super::ms;

const ORDERS: u8 = 12;

asm! {
    #[asm(snapshot)]
    machine Shop {
        dynamic order: u8 = 0;
        dynamic charged(order: u8): Option<String>;
        dynamic stock(order: u8): Option<String>;
        external charge(order: u8): String;
        external count(order: u8): String;
        external deadline(order: u8);
        external mirror(order: u8);
        external note(order: u8);

        rule main {
            if before(charge(order)[=: charged(order)], deadline(order))
                || before(mirror(order), deadline(order)) {}
            issue count(order)[=: stock(order)];
            issue note(order);
            order := order + 1;
            halt := order + 1 == ORDERS;
        }
    }
}

struct World {
    random: Rng,
    /// Whether handlers panic and saves fail.
    is_hostile: bool,
    disk: String,
    /// The queries that the disk shows to be of no more use.
    settled: BTreeSet<Ticket>,
    cancelled: Vec<ShopQuery>,
    /// Those that the present driver has been told of.
    cancelled_tickets: BTreeSet<Ticket>,
    sent: BTreeMap<Ticket, ShopQuery>,
    notes: BTreeSet<u8>,
    complaints: Vec<String>,
}

impl World {
    fn goes_wrong(&mut self) -> bool {
        self.is_hostile && self.random.u8(..8) == 0
    }

    fn saved(&self) -> Machine<Shop> {
        serde_json::from_str(&self.disk).unwrap()
    }

    fn store(&mut self, snapshot: String) {
        self.disk = snapshot;
        let open = open_tickets(self.saved());
        self.settled.extend(self.sent.keys().filter(|ticket| !open.contains(ticket)));
    }

    fn receive(&mut self, ticket: Ticket, query: &ShopQuery) {
        let complaint =
            if self.cancelled_tickets.contains(&ticket) || self.settled.contains(&ticket) {
                "is not wanted"
            } else if !open_tickets(self.saved()).contains(&ticket) {
                "is not saved"
            } else if self.sent.entry(ticket).or_insert(query.clone()) != query {
                "has the ticket of another"
            } else {
                return;
            };
        self.complaints.push(format!("{ticket} {query:?} {complaint}"));
    }
}

fn open_tickets(mut machine: Machine<Shop>) -> BTreeSet<Ticket> {
    let untaken = crate::take(&mut machine).into_iter().map(|(ticket, _)| ticket);
    untaken.chain(machine.outstanding().map(|(ticket, _)| ticket)).collect()
}

async fn handle(world: Arc<Mutex<World>>, query: ShopQuery) -> ShopReply {
    let (delay, panics) = {
        let mut world = world.lock().unwrap();
        (world.random.u64(..20), world.goes_wrong())
    };
    sleep(ms(delay)).await;
    if panics {
        std::panic::resume_unwind(Box::new("the service is down"));
    }
    match query {
        ShopQuery::Charge(order) => ShopReply::Charge(format!("receipt {order}")),
        ShopQuery::Count(order) => ShopReply::Count(format!("shelf {order}")),
        ShopQuery::Deadline(_) => ShopReply::Deadline,
        ShopQuery::Mirror(_) => ShopReply::Mirror,
        ShopQuery::Note(order) => (world.lock().unwrap().notes.insert(order), ShopReply::Note).1,
    }
}

fn start(machine: Machine<Shop>, world: &Arc<Mutex<World>>, random: &mut Rng) -> Driver<Shop> {
    let (for_handler, for_hook) = (Arc::clone(world), Arc::clone(world));
    let driver = Driver::new(machine, move |ticket, query| {
        for_handler.lock().unwrap().receive(ticket, &query);
        handle(Arc::clone(&for_handler), query)
    });
    let driver = driver.persist(move |machine| {
        let (snapshot, world) = (serde_json::to_string(machine).unwrap(), Arc::clone(&for_hook));
        async move {
            let delay = world.lock().unwrap().random.u64(..3);
            if delay > 0 {
                sleep(ms(delay)).await;
            }
            let mut world = world.lock().unwrap();
            let is_full = world.goes_wrong();
            (!is_full).then(|| world.store(snapshot)).ok_or(io::Error::other("disk full"))
        }
    });
    let driver =
        driver.max_in_flight([1, 2, 5, usize::MAX][random.usize(..4)]).resend_outstanding();
    if random.bool() { driver.abort_unwanted() } else { driver }
}

async fn simulate(seed: u64) {
    let (mut random, machine) = (Rng::with_seed(seed), Machine::new(Shop::new()));
    let world = Arc::new(Mutex::new(World {
        random: random.fork(),
        is_hostile: true,
        disk: serde_json::to_string(&machine).unwrap(),
        settled: BTreeSet::new(),
        cancelled: Vec::new(),
        cancelled_tickets: BTreeSet::new(),
        sent: BTreeMap::new(),
        notes: BTreeSet::new(),
        complaints: Vec::new(),
    }));
    let mut driver = start(machine, &world, &mut random);
    for _ in 0..random.usize(..60) {
        match timeout(ms(random.u64(..15)), driver.finish()).await {
            Err(_) | Ok(Ok(()) | Err(DriverError::Panicked { .. } | DriverError::Persist(_))) => {}
            Ok(Err(error)) => panic!("seed {seed}: {error}"),
        }
        match random.u8(..8) {
            0 => {
                drop(driver);
                world.lock().unwrap().cancelled_tickets.clear();
                let saved = world.lock().unwrap().saved();
                driver = start(saved, &world, &mut random);
            }
            1 => driver = start(driver.into_machine(), &world, &mut random),
            2 | 3 => {
                let can_go = |query: &_| !matches!(query, ShopQuery::Deadline(_));
                let open = driver.machine().outstanding().filter(|(_, query)| can_go(query));
                let open: Vec<_> = open.map(|(ticket, query)| (ticket, query.clone())).collect();
                let Some((ticket, query)) = random.choice(open) else { continue };
                if random.bool() || matches!(query, ShopQuery::Note(_)) {
                    driver.cancel(ticket);
                } else {
                    driver.machine_mut().cancel(ticket);
                }
                let mut world = world.lock().unwrap();
                world.cancelled.push(query);
                world.cancelled_tickets.insert(ticket);
            }
            4 => sleep(ms(random.u64(..30))).await,
            _ => {}
        }
    }
    world.lock().unwrap().is_hostile = false;
    // Handlers that are bound to panic may still be running.
    while let Err(error) = timeout(ms(60_000), driver.finish()).await.expect("it hangs") {
        assert!(matches!(error, DriverError::Panicked { .. }), "seed {seed}: {error}");
    }

    let world = world.lock().unwrap();
    assert!(world.complaints.is_empty(), "seed {seed}: {:?}", world.complaints);
    let (state, is_excused) =
        (world.saved().into_state(), |query| world.cancelled.contains(&query));
    assert_eq!(&state, driver.machine().state(), "seed {seed}");
    for order in 0..ORDERS {
        let has_all = [
            state.charged[order] == Some(format!("receipt {order}"))
                || is_excused(ShopQuery::Charge(order)),
            state.stock[order] == Some(format!("shelf {order}"))
                || is_excused(ShopQuery::Count(order)),
            world.notes.contains(&order) || is_excused(ShopQuery::Note(order)),
        ];
        assert_eq!(has_all, [true; 3], "seed {seed}, order {order}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_wanted_reply_is_lost_and_no_unwanted_query_is_sent() {
    let runs = std::env::var("ASM_SIMULATIONS").map_or(60, |runs| runs.parse().unwrap());
    for seed in 0..runs {
        simulate(seed).await;
    }
}
