//! A charge times out and the shop's process is killed. A new one resumes from the snapshot, hears
//! that the charge succeeded, and is killed in the middle of the refund. Exactly one refund happens.

mod gateway;
#[path = "../machines/payment.rs"]
mod payment;
mod shop;

use std::error::Error;
use std::time::Duration;

use gateway::Books;
use payment::Phase;
use tokio::process::Command;
use tokio::sync::watch;

async fn story() -> Result<(), Box<dyn Error>> {
    let (books, mut watcher) = watch::channel(Books::default());
    let address = gateway::start(books.clone()).await?.to_string();
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("payment.json");
    let start_shop = || {
        Command::new(std::env::current_exe()?).arg(&address).arg(&file).kill_on_drop(true).spawn()
    };
    let phase = || shop::load(&file).map(|machine| machine.map(|machine| machine.state().phase));

    let mut shop = start_shop()?;
    watcher.wait_for(|books| books.count("charge") == 1).await?;
    while phase()? != Some(Phase::TimedOut) {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    shop.kill().await?;
    println!("the charge has timed out, and the shop is killed\n");

    books.send_modify(|books| books.answered.push("charge"));
    let mut shop = start_shop()?;
    watcher.wait_for(|books| books.count("refund") == 1).await?;
    shop.kill().await?;
    println!("the shop is killed before it hears of the refund\n");

    books.send_modify(|books| books.answered.push("refund"));
    assert!(start_shop()?.wait().await?.success());

    let books = books.borrow();
    let effects: Vec<_> =
        books.effects.iter().map(|((operation, _), cents)| (operation.as_str(), *cents)).collect();
    println!("\n{} requests had the effects {effects:?}", books.requests.len());
    assert_eq!(effects, [("charge", 1999), ("refund", 1999)]);
    assert_eq!((books.count("charge"), books.count("refund")), (2, 2));
    assert_eq!(phase()?, Some(Phase::Refunded));
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    match (arguments.next(), arguments.next()) {
        (Some(address), Some(file)) => shop::run(address, file.into()).await,
        _ => tokio::time::timeout(Duration::from_secs(60), story()).await?,
    }
}
