//! The checkout as a Restate workflow. Only a call can be raced, so the charge is one, and each other
//! request is a step of the workflow itself.

use hyper_util::rt::{TokioExecutor, TokioIo};
use restate_sdk::hyper::HyperEndpoint;
use restate_sdk::prelude::*;
use serde_json::json;

use crate::shop::{CENTS, PATIENCE, Receipt, new_id, receipt};
use crate::{ADMIN, INGRESS};

type Paid = Json<Option<Receipt>>;

struct Payments;

#[restate_sdk::service]
impl Payments {
    #[handler]
    async fn charge(&self, _context: Context<'_>, cents: u64) -> HandlerResult<Paid> {
        Ok(Json(Some(receipt(cents))))
    }

    #[handler]
    async fn undo(&self, context: Context<'_>, charge: String) -> HandlerResult<()> {
        if context.invocation_handle(charge).attach::<Paid>().await?.0.is_some() {
            context.run(|| async { Ok(()) }).name("refund").await?;
        }
        Ok(())
    }
}

struct Direct;

#[restate_sdk::workflow]
impl Direct {
    #[handler]
    async fn run(&self, context: WorkflowContext<'_>, cents: u64) -> HandlerResult<bool> {
        if !context.run(|| async { Ok(true) }).name("reserve").await? {
            return Ok(false);
        }
        if pay(&context, cents).await?.is_some() {
            let is_cancelled = context.peek_promise::<bool>("cancel").await?.is_some();
            if !is_cancelled && context.run(|| async { Ok(true) }).name("ship").await? {
                return Ok(true);
            }
            context.run(|| async { Ok(()) }).name("refund").await?;
        }
        context.run(|| async { Ok(()) }).name("release").await?;
        Ok(false)
    }

    #[handler]
    async fn cancel(&self, context: SharedWorkflowContext<'_>) -> HandlerResult<()> {
        context.resolve_promise("cancel", true);
        Ok(())
    }
}

async fn pay(context: &WorkflowContext<'_>, cents: u64) -> Result<Option<Receipt>, TerminalError> {
    let payments = context.service_client::<PaymentsClient>();
    for attempt in 0..3 {
        let charge = payments.charge(cents).call();
        let invocation = charge.invocation_handle().await?.invocation_id().to_owned();
        restate_sdk::select! {
            _ = context.promise::<bool>("cancel") => {
                payments.undo(invocation).send();
                break;
            },
            paid = charge => {
                if let Some(receipt) = paid?.0 {
                    return Ok(Some(receipt));
                }
            },
            _ = context.sleep(PATIENCE) => {
                payments.undo(invocation).send();
            },
        }
        restate_sdk::select! {
            _ = context.promise::<bool>("cancel") => break,
            _ = context.sleep(PATIENCE / 30 * (1 << attempt)) => {},
        }
    }
    Ok(None)
}

/// Serves it without Nagle's algorithm, as our worker does, and gives a client.
pub async fn start() -> reqwest::Client {
    let endpoint = Endpoint::builder().bind(Direct).bind(Payments).build();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let deployment = json!({ "uri": format!("http://{}", listener.local_addr().unwrap()) });
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            let (stream, endpoint) = (TokioIo::new(stream), HyperEndpoint::new(endpoint.clone()));
            let server = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            tokio::spawn(server.serve_connection(stream, endpoint));
        }
    });
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    post(&client, format!("{ADMIN}/deployments"), deployment.to_string()).await;
    client
}

/// Says whether it has shipped.
pub async fn order(client: reqwest::Client) -> bool {
    post(&client, format!("{INGRESS}/Direct/{}/run", new_id()), CENTS.to_string()).await == "true"
}

async fn post(client: &reqwest::Client, url: String, body: String) -> String {
    let response = client.post(url).header("content-type", "application/json").body(body).send();
    response.await.unwrap().error_for_status().unwrap().text().await.unwrap()
}
