//! The process that takes the payment. It resumes from its snapshot file if there is one.

use std::error::Error;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use asm_runtime::{Driver, Machine, Ticket};

use crate::payment::{Payment, PaymentService};

struct Gateway {
    client: reqwest::Client,
    address: String,
}

impl Gateway {
    /// The ticket is the idempotency key, so a request can be repeated safely.
    async fn call(&self, operation: &str, ticket: Ticket, cents: u64) -> bool {
        let url = format!("http://{}/{operation}/{}/{cents}", self.address, u64::from(ticket));
        for _ in 0..5 {
            match async { self.client.post(&url).send().await?.error_for_status()?.text().await }
                .await
            {
                Ok(answer) => return answer == "accepted",
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
        // No answer is not a refusal. The ticket stays outstanding for the next run.
        panic!("the gateway cannot be reached");
    }
}

impl PaymentService for Gateway {
    async fn charge(&self, ticket: Ticket, cents: u64) -> bool {
        self.call("charge", ticket, cents).await
    }

    async fn refund(&self, ticket: Ticket, cents: u64) {
        assert!(self.call("refund", ticket, cents).await, "the gateway refused a refund");
    }
}

pub fn load(file: &Path) -> Result<Option<Machine<Payment>>, Box<dyn Error>> {
    match std::fs::read(file) {
        Ok(bytes) => Ok(Some(serde_json::from_slice(&bytes)?)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// A crash leaves the old file or the new one, never half of one.
fn replace(file: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut draft = tempfile::NamedTempFile::new_in(file.parent().unwrap_or(Path::new(".")))?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    draft.persist(file)?;
    Ok(())
}

pub async fn run(address: String, file: PathBuf) -> Result<(), Box<dyn Error>> {
    let machine = load(&file)?.unwrap_or_else(|| Machine::new(Payment::new(1999)));
    println!("shop: starts in phase {:?}", machine.state().phase);
    let gateway = Gateway { client: reqwest::Client::builder().no_proxy().build()?, address };
    let mut driver =
        Driver::with_service(machine, gateway).resend_outstanding().persist(move |machine| {
            let (file, bytes) = (file.clone(), serde_json::to_vec_pretty(machine));
            async move { tokio::task::spawn_blocking(move || replace(&file, &bytes?)).await? }
        });
    driver.run().await?;
    println!("shop: ends in phase {:?}", driver.machine().state().phase);
    Ok(())
}
