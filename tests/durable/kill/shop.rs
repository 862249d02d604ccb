//! The process that is killed. Its arguments are a file, or Restate's two URLs and a worker's address.

use asm_durable::{Error, Host, Key, reply_later};
use asm_durable_tests::bank::{Account, Transfer};
use asm_durable_tests::checkout::{
    Checkout, CheckoutEvent, CheckoutReply, CheckoutService, Receipt,
};
use asm_durable_tests::line::{
    Command, Line, Outcome, Request, Response, Tally, TallyEvent, TallyService,
};
use asm_runtime::Ticket;
use serde_json::json;

struct Partners(Line);

impl Partners {
    async fn ask(&self, request: Request) -> Response {
        self.0.call((Key::current(), request)).await.expect("the test is there")
    }

    async fn confirm(&self, request: Request) -> bool {
        matches!(self.ask(request).await, Response::Done(true))
    }
}

impl CheckoutService for Partners {
    async fn reserve(&self, _: Ticket) -> bool {
        self.confirm(Request::Reserve).await
    }

    async fn release(&self, _: Ticket) {
        self.confirm(Request::Release).await;
    }

    async fn charge(&self, _: Ticket, attempt: u32, cents: u64) -> Option<Receipt> {
        match self.ask(Request::Charge { attempt, cents }).await {
            Response::Charged(receipt) => receipt,
            _ => reply_later().await,
        }
    }

    async fn refund(&self, _: Ticket, receipt: Receipt) {
        self.confirm(Request::Refund(receipt)).await;
    }

    async fn ship(&self, _: Ticket) -> bool {
        self.confirm(Request::Ship).await
    }
}

struct Nobody;

impl TallyService for Nobody {}

async fn obey(host: Host, command: Command) -> Outcome {
    let (orders, tallies) = (host.machines::<Checkout>()?, host.machines::<Tally>()?);
    Ok(match command {
        Command::Start { order, cents, patience } => {
            json!(orders.start(&order.to_string(), Checkout::new(cents, patience)).await?)
        }
        Command::Cancel(order) => {
            json!(orders.send_once(&order.to_string(), "cancel", CheckoutEvent::Cancel).await?)
        }
        Command::Count { tally, order } => {
            let (id, key) = (tally.to_string(), order.to_string());
            tallies.start(&id, Tally::new()).await?;
            json!(tallies.send_once(&id, &key, TallyEvent::Count(order)).await?)
        }
        Command::Place { tally, order } => {
            let (id, key) = (tally.to_string(), order.to_string());
            json!(
                tallies
                    .or_start(Tally::new())
                    .call_once(&id, &key, TallyEvent::count(order))
                    .await?
            )
        }
        Command::Webhook(key, receipt) => {
            json!(orders.reply(&key, CheckoutReply::Charge(receipt)).await?)
        }
        Command::Finished(order) => {
            let state = orders.finished(&order.to_string()).await?;
            json!([state.shipped, state.cancelled])
        }
        Command::Transfer { number, accounts: [from, to], cents, delay, patience } => {
            let transfers = host.machines::<Transfer>()?;
            let id = number.to_string();
            transfers.start(&id, Transfer::new(from, to, cents, delay, patience)).await?;
            json!([transfers.result(&id).await?, transfers.finished(&id).await?.is_refunded])
        }
        Command::Balance(account) => {
            json!(host.machines::<Account>()?.read(&account.to_string()).await?.cents)
        }
        Command::Counted(tally) => json!(tallies.read(&tally.to_string()).await?.orders),
    })
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let line = Line::new(tokio::io::stdout());
    let builder = Host::builder().serve::<Checkout>(Partners(line.clone())).serve::<Tally>(Nobody);
    let builder = builder.client::<Account>().client::<Transfer>();
    let host = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [file] => builder.sqlite(file).await?,
        #[cfg(feature = "restate")]
        [ingress, admin, worker] => {
            let server = asm_durable::Restate::new(ingress, admin);
            builder.restate(server.listen(worker.parse().unwrap())).await?
        }
        other => panic!("what is {other:?}?"),
    };
    line.serve(tokio::io::stdin(), |command| obey(host.clone(), command)).await;
    Ok(())
}
