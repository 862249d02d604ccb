//! Reads from two HTTP replicas at once. The first answer is used; the late one shows that its
//! replica is stale, and the machine repairs it.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use asm_runtime::{Driver, Machine, Ticket, asm};
use axum::extract::Path;
use axum::routing::{get, put};

const SLOW: usize = 0;
const FAST: usize = 1;

asm! {
    #[asm(service, no_lost_replies)]
    machine Hedged {
        /// The version that the caller gets.
        dynamic used: Option<u64>;
        dynamic heard(replica: usize in 0..2): Option<Result<u64, String>>;
        /// Which version a replica has.
        external read(replica: usize): Result<u64, String>;
        external repair(replica: usize, version: u64);

        derived answer(replica: usize): Result<u64, String> = read(replica)[=: heard(replica)];

        rule take(first: usize, second: usize) {
            match answer(first) {
                Ok(version) => { used := version; }
                Err(_) if answer(second).is_ok() => { used := answer(second).clone().ok(); }
                Err(_) => { fail "both replicas are down"; }
            }
        }

        rule main {
            if used == undef {
                if no_later(answer(0), answer(1)) { take(0, 1); } else { take(1, 0); }
            } else if all(0..2, |replica| heard(replica) != undef) {
                forall replica in 0..2 {
                    if let Some(Ok(version)) = heard(replica) && version < used? {
                        issue repair(replica, used?);
                    }
                }
                halt := true;
            }
        }
    }
}

struct Replicas {
    client: reqwest::Client,
    addresses: [SocketAddr; 2],
}

impl HedgedService for Replicas {
    async fn read(&self, _: Ticket, replica: usize) -> Result<u64, String> {
        let request = self.client.get(format!("http://{}/version", self.addresses[replica]));
        let text = async { request.send().await?.error_for_status()?.text().await };
        text.await.map_err(|error| error.to_string())?.parse().map_err(|_| "not a version".into())
    }

    async fn repair(&self, _: Ticket, replica: usize, version: u64) {
        let request =
            self.client.put(format!("http://{}/version/{version}", self.addresses[replica]));
        if let Err(error) = request.send().await {
            eprintln!("replica {replica} was not repaired: {error}");
        }
    }
}

async fn start_replica(version: Arc<AtomicU64>, delay: Duration) -> std::io::Result<SocketAddr> {
    let stored = Arc::clone(&version);
    let read = async move || {
        tokio::time::sleep(delay).await;
        version.load(Ordering::SeqCst).to_string()
    };
    let write = async move |Path(newer): Path<u64>| _ = stored.fetch_max(newer, Ordering::SeqCst);
    let routes =
        axum::Router::new().route("/version", get(read)).route("/version/{newer}", put(write));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, routes).into_future());
    Ok(address)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let versions = [6, 7].map(|version| Arc::new(AtomicU64::new(version)));
    let addresses = [
        start_replica(Arc::clone(&versions[SLOW]), Duration::from_millis(500)).await?,
        start_replica(Arc::clone(&versions[FAST]), Duration::ZERO).await?,
    ];
    let replicas = Replicas { client: reqwest::Client::builder().no_proxy().build()?, addresses };

    let mut driver = Driver::with_service(Machine::new(Hedged::new()).recorded(), replicas);
    driver.run().await?;
    print!("{}", driver.machine().record());

    let state = driver.machine().state();
    assert_eq!(state.used, Some(7));
    assert_eq!(state.heard[SLOW], Some(Ok(6)));
    assert_eq!(versions[SLOW].load(Ordering::SeqCst), 7);
    println!("\nthe fast replica's version was used, and the slow replica now has it too");
    Ok(())
}
