//! A thousand checkouts, while real processes are killed at random moments. `ASM_SEED` draws other
//! orders and moments.

mod partners;
#[cfg(feature = "restate")]
mod restate;
mod transfers;

use std::collections::BTreeMap;
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_durable::{ErrorKind, Key};
use asm_durable_tests::line::{Command, Line, Outcome, Request, Response};
use partners::Books;
use serde::de::DeserializeOwned;
use tokio::process::Child;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::sleep;

const ORDERS: u32 = 1000;
const TALLIES: u32 = 20;
/// How many orders are under way at once.
const CUSTOMERS: usize = 100;

fn seed() -> u64 {
    std::env::var("ASM_SEED").map_or(1, |seed| seed.parse().unwrap())
}

#[derive(Clone)]
struct World {
    /// The arguments of a shop.
    arguments: Vec<String>,
    patience: Duration,
    books: Arc<Mutex<Books>>,
    /// To the shop that was started last.
    line: Arc<Mutex<Option<Line>>>,
    finished: Arc<Mutex<BTreeMap<u32, bool>>>,
}

impl World {
    fn new(arguments: Vec<String>, patience: Duration) -> Self {
        let books = Arc::new(Mutex::new(Books::new(patience, seed())));
        Self { arguments, patience, books, line: Arc::default(), finished: Arc::default() }
    }

    fn start_shop(&self) -> Child {
        let mut command = tokio::process::Command::new(env!("CARGO_BIN_EXE_shop"));
        command.args(&self.arguments).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut shop = command.kill_on_drop(true).spawn().unwrap();
        let (line, world) = (Line::new(shop.stdin.take().unwrap()), self.clone());
        *self.line.lock().unwrap() = Some(line.clone());
        tokio::spawn(
            line.serve(shop.stdout.take().unwrap(), move |(key, request)| {
                world.respond(key, request)
            }),
        );
        shop
    }

    fn respond(&self, key: Key, request: Request) -> impl Future<Output = Response> + use<> {
        let ((entry, is_new), world) =
            (self.books.lock().unwrap().enter(&key, request), self.clone());
        let delay = if is_new { entry.delay } else { Duration::ZERO };
        async move {
            match entry.response {
                Response::Charged(receipt) if entry.is_by_webhook => {
                    // The webhook goes on until it is acknowledged, and then stops for good.
                    let webhook = async move {
                        sleep(delay).await;
                        world.command::<bool>(Command::Webhook(key, receipt)).await.unwrap();
                    };
                    drop(is_new.then(|| tokio::spawn(webhook)));
                    Response::Accepted
                }
                response => (sleep(delay).await, response).1,
            }
        }
    }

    /// Tries until it has an answer that leaves no doubt.
    async fn command<T: DeserializeOwned>(&self, command: Command) -> Result<T, ErrorKind> {
        loop {
            let line = self.line.lock().unwrap().clone().unwrap();
            match line.call::<Outcome>(&command).await {
                Some(Ok(value)) => return Ok(serde_json::from_value(value).unwrap()),
                Some(Err(error)) if error.kind() != ErrorKind::Unavailable => {
                    return Err(error.kind());
                }
                _ => sleep(Duration::from_millis(50)).await,
            }
        }
    }

    /// Says whether a cancel was accepted.
    async fn customer(self, order: u32, cancels_after: Option<Duration>) -> bool {
        let (cents, patience) = (100 + u64::from(order), self.patience);
        self.command::<bool>(Command::Start { order, cents, patience }).await.unwrap();
        let tally = order % TALLIES;
        let mut place = None;
        if order.is_multiple_of(3) && !order.is_multiple_of(4) {
            self.command::<bool>(Command::Count { tally, order }).await.unwrap();
        } else {
            place = Some(self.command::<usize>(Command::Place { tally, order }).await.unwrap());
        }
        let mut is_cancelled = false;
        if let Some(delay) = cancels_after {
            sleep(delay).await;
            let outcome = self.command::<bool>(Command::Cancel(order)).await;
            assert!(matches!(outcome, Ok(_) | Err(ErrorKind::Halted)), "{outcome:?}");
            is_cancelled = outcome.is_ok();
        }
        let [shipped, cancelled] = self.command(Command::Finished(order)).await.unwrap();
        assert_eq!(cancelled, is_cancelled, "order {order}");
        if let Some(place) = place {
            assert_eq!(self.command(Command::Place { tally, order }).await, Ok(place));
            assert_eq!(
                self.command::<Vec<u32>>(Command::Counted(tally)).await.unwrap()[place],
                order
            );
        }
        self.finished.lock().unwrap().insert(order, shipped);
        is_cancelled
    }

    /// Waits until at least this many orders have finished.
    async fn progress(&self, orders: u32) {
        crate::eventually(async || self.finished.lock().unwrap().len() >= orders as usize).await;
    }

    /// Runs the orders while `killer` does its work, which it counts, and audits them.
    async fn trade(&self, killer: impl Future<Output = (usize, Vec<Child>)>) {
        let (mut random, places) =
            (fastrand::Rng::with_seed(seed()), Arc::new(Semaphore::new(CUSTOMERS)));
        let mut customers = JoinSet::new();
        for order in 0..ORDERS {
            let cancels_after = (random.u8(..4) == 0).then(|| self.patience.mul_f64(random.f64()));
            let (customer, places) =
                (self.clone().customer(order, cancels_after), Arc::clone(&places));
            customers.spawn(async move {
                let _place = places.acquire().await;
                customer.await
            });
        }
        let (cancels, (kills, _survivors)) = tokio::join!(customers.join_all(), killer);
        for tally in 0..TALLIES {
            let mut counted: Vec<u32> = self.command(Command::Counted(tally)).await.unwrap();
            counted.sort_unstable();
            assert_eq!(counted, (tally..ORDERS).step_by(TALLIES as usize).collect::<Vec<_>>());
        }
        let books = self.books.lock().unwrap();
        let totals = books.audit(&self.finished.lock().unwrap());
        let (cancels, repeats) = (cancels.iter().filter(|it| **it).count(), books.repeats);
        println!("{kills} kills, {repeats} repeated requests, {cancels} cancels, {totals:?}");
        assert!(
            [
                cancels,
                totals.stopped,
                totals.shipped,
                totals.late_charges,
                totals.webhooks,
                totals.refunds
            ]
            .iter()
            .all(|n| *n > 10)
        );
    }

    fn assert_a_kill_has_hit_a_query(&self) {
        assert!(self.books.lock().unwrap().repeats > 0);
    }

    /// Kills one of `count` shops after every few orders, and some again while they start.
    async fn kill_shops(&self, count: usize, orders_between: u32) -> (usize, Vec<Child>) {
        let mut shops: Vec<_> = (0..count).map(|_| self.start_shop()).collect();
        let (mut random, mut kills) = (fastrand::Rng::with_seed(!seed()), 0);
        for orders in (0..ORDERS).step_by(orders_between as usize) {
            self.progress(orders).await;
            for _ in 0..random.u8(1..=2) {
                sleep(Duration::from_micros(random.u64(..60_000))).await;
                let victim = &mut shops[random.usize(..count)];
                victim.kill().await.unwrap();
                (*victim, kills) = (self.start_shop(), kills + 1);
            }
        }
        self.progress(ORDERS).await;
        (kills, shops)
    }
}

fn run(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        tokio::time::timeout(5 * crate::PATIENCE, test).await.expect("it hangs")
    });
}

#[test]
fn the_host_of_a_sqlite_file_is_killed() {
    run(async {
        let site = crate::site::Site::sqlite();
        let world =
            World::new(vec![site.file().to_str().unwrap().into()], Duration::from_millis(400));
        world.trade(world.kill_shops(1, 25)).await;
        world.assert_a_kill_has_hit_a_query();
    });
}
