//! A thousand transfers by links among a hundred accounts, while processes are killed.

use std::sync::Arc;
use std::time::Duration;

use asm_durable_tests::bank::OPENING_CENTS;
use asm_durable_tests::line::Command;
use tokio::process::Child;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::{CUSTOMERS, ORDERS, World, run, seed};

const ACCOUNTS: u32 = 100;

impl World {
    /// Makes the transfers while `killer` does its work. Each account must then have just what the
    /// transfers say that they have moved.
    pub(super) async fn bank(&self, killer: impl Future<Output = (usize, Vec<Child>)>) {
        let mut random = fastrand::Rng::with_seed(seed());
        let places = Arc::new(Semaphore::new(CUSTOMERS));
        let mut transfers = JoinSet::new();
        for number in 0..ORDERS {
            let accounts = [number % ACCOUNTS, random.u32(..ACCOUNTS)];
            let cents = random.u64(1..OPENING_CENTS / 2);
            let patience = self.patience;
            let delay = if random.u8(..4) == 0 {
                patience.mul_f64(0.5 + random.f64())
            } else {
                Duration::ZERO
            };
            let world = self.clone();
            let places = Arc::clone(&places);
            transfers.spawn(async move {
                let _place = places.acquire().await;
                let transfer = Command::Transfer { number, accounts, cents, delay, patience };
                let [is_moved, is_refunded]: [bool; 2] = world.command(transfer).await.unwrap();
                world.finished.lock().unwrap().insert(number, is_moved);
                (accounts, if is_moved { cents } else { 0 }, is_refunded)
            });
        }
        let (transfers, (kills, _survivors)) = tokio::join!(transfers.join_all(), killer);
        let mut expected = [OPENING_CENTS; ACCOUNTS as usize];
        transfers.iter().for_each(|([_, to], cents, _)| expected[*to as usize] += cents);
        transfers.iter().for_each(|([from, _], cents, _)| expected[*from as usize] -= cents);
        for (account, cents) in (0..).zip(expected) {
            assert_eq!(
                self.command(Command::Balance(account)).await,
                Ok(cents),
                "account {account}"
            );
        }
        let moved = transfers.iter().filter(|(_, cents, _)| *cents > 0).count();
        let refunds = transfers.iter().filter(|(.., is_refunded)| *is_refunded).count();
        println!("{kills} kills, {moved} transfers, {refunds} refunds");
        assert!(moved > 100 && refunds > 10);
    }
}

#[test]
fn the_host_of_a_sqlite_file_is_killed() {
    run(async {
        let site = crate::site::Site::sqlite();
        let world =
            World::new(vec![site.file().to_str().unwrap().into()], Duration::from_millis(300));
        world.bank(world.kill_shops(1, 25)).await;
    });
}
