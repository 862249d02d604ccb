//! Each input runs to rest before the next.

use super::*;

asm! {
    /// Its cancel takes thousands of steps, many of which send a message.
    #[asm(service, snapshot)]
    machine Sale {
        dynamic helpers: u32 = 0;
        dynamic outcome: Option<String>;
        external pay;
        external mail;
        on cancel { for n: u32 in 0..20_000 { spawn help(n); } }
        process help(n: u32) { helpers += 1; if n < 100 { issue mail; } }
        process main {
            select {
                until(helpers == 20_000) => { outcome := String::from("cancelled"); }
                pay => { outcome := String::from("paid"); }
            }
        }
    }
}

impl SaleService for Clerk {
    async fn pay(&self, ticket: Ticket) {
        self.tell(ticket, "later".into()).await;
    }

    async fn mail(&self, _: Ticket) {}
}

on_both! {
    async fn a_long_cancel_beats_the_reply_that_follows_it(site) {
        let clerk = Clerk::default();
        let (_, sales) = site.host::<Sale>(clerk.clone()).await;
        sales.start("a", Sale::new()).await.unwrap();
        let key = clerk.key(0).await;
        sales.send("a", SaleEvent::Cancel).await.unwrap();
        sales.reply(&key, SaleReply::Pay).await.unwrap();
        assert_eq!(sales.finished("a").await.unwrap().outcome.unwrap(), "cancelled");
    }
}
