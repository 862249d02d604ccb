//! Three customers of the API. The partners' ledger must show what each is owed.

use std::time::Duration;

use asm_durable::Key;
use reqwest::Method;
use serde_json::{Value, json};

use crate::Outcome;
use crate::partners::{Partners, REVIEWED_CENTS};

struct Shop<'a> {
    http: reqwest::Client,
    url: &'a str,
    partners: &'a Partners,
}

impl Shop<'_> {
    async fn call(&self, method: Method, path: String, body: Value) -> Outcome<String> {
        let request = self.http.request(method, format!("{}{path}", self.url));
        let request = request.header("content-type", "application/json").body(body.to_string());
        Ok(request.send().await?.error_for_status()?.text().await?)
    }

    async fn order(&self, method: Method, path: &str) -> Outcome<String> {
        self.call(method, format!("/orders/{path}"), Value::Null).await
    }

    /// Waits until the payment service has had this attempt to charge the order.
    async fn charge(&self, id: &str, attempt: usize) -> Outcome<Key> {
        let find = |ledger: &[(Key, String)]| {
            let charges = ledger.iter().filter(|it| it.0.id() == id && it.1.starts_with("charge"));
            charges.map(|(key, _)| key.clone()).nth(attempt)
        };
        let mut ledger = self.partners.ledger.subscribe();
        let ledger = ledger.wait_for(|ledger| find(ledger).is_some()).await?;
        Ok(find(&ledger).ok_or("no charge")?)
    }

    /// Webhooks come at least once, so this one comes twice.
    async fn accept(&self, charge: &Key) -> Outcome {
        println!("{charge}: accepted, by a webhook");
        let receipt = json!({ "id": charge, "cents": REVIEWED_CENTS });
        for _ in 0..2 {
            self.call(Method::POST, format!("/webhooks/{charge}"), receipt.clone()).await?;
        }
        Ok(())
    }

    /// Deletes the order once it has finished, and says whether it was shipped and for how much.
    async fn close(&self, id: &str) -> Outcome<(bool, i64)> {
        let order = loop {
            let order: Value = serde_json::from_str(&self.order(Method::GET, id).await?)?;
            if order["status"] == "finished" {
                break order;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        };
        println!("{id}: {order}\n");
        self.order(Method::DELETE, id).await?;
        let ledger = self.partners.ledger.borrow();
        let amount = |(key, request): &(Key, String)| match request.split_once(' ')? {
            _ if key.id() != id => None,
            ("charge", cents) => cents.parse::<i64>().ok(),
            (_, cents) => cents.parse::<i64>().ok().map(|cents| -cents),
        };
        Ok((order["shipped"] == true, ledger.iter().filter_map(amount).sum()))
    }
}

pub async fn run(url: &str, partners: &Partners) -> Outcome {
    let shop = Shop { http: reqwest::Client::builder().no_proxy().build()?, url, partners };

    shop.order(Method::PUT, "plain?cents=1999").await?;
    assert_eq!(shop.close("plain").await?, (true, 1999));

    shop.order(Method::PUT, &format!("cancelled?cents={REVIEWED_CENTS}")).await?;
    let charge = shop.charge("cancelled", 0).await?;
    shop.order(Method::POST, "cancelled/cancel").await?;
    shop.accept(&charge).await?;
    assert_eq!(shop.close("cancelled").await?, (false, 0));

    // The first attempt times out, and is accepted after the second.
    shop.order(Method::PUT, &format!("late?cents={REVIEWED_CENTS}")).await?;
    shop.accept(&shop.charge("late", 1).await?).await?;
    shop.accept(&shop.charge("late", 0).await?).await?;
    assert_eq!(shop.close("late").await?, (true, REVIEWED_CENTS as i64));
    Ok(())
}
