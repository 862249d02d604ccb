//! The HTTP/2 server that Restate calls. The SDK's own leaves Nagle's algorithm on, which makes each
//! call ten times as slow, and stops only at SIGINT.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo};
use restate_sdk::endpoint::Endpoint;
use restate_sdk::hyper::HyperEndpoint;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;

use super::client::Client;
use super::object;
use crate::backend::Hosting;
use crate::error::{ErrorKind, Result};
use crate::kind::Kind;

/// A connection of this age takes no new calls. Work is shared out by connections, and Restate
/// keeps each for as long as it can, so a worker that starts later would get none.
const CONNECTION_AGE: Duration = Duration::from_secs(3);

/// Gives a listener, and the address that it has got.
pub fn bind(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let refused =
        |why| ErrorKind::Unavailable.because(format!("cannot listen at {address}: {why}"));
    let listener = listen(address).map_err(refused)?;
    listener.local_addr().map(|address| (listener, address)).map_err(refused)
}

pub fn start(
    listener: TcpListener,
    host: &Arc<impl Hosting>,
    kinds: &[Arc<Kind>],
    client: &Client,
) {
    let endpoint = kinds
        .iter()
        .fold(Endpoint::builder(), |it, kind| it.bind(object::define(host, kind, client)));
    let stop = client.server.stop_signal();
    tokio::spawn(until_stopped(stop.clone(), accept(listener, endpoint.build(), stop)));
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    #[cfg(unix)]
    socket.set_reuseaddr(true).and_then(|()| socket.set_reuseport(true))?;
    socket.bind(address)?;
    socket.listen(1024)
}

pub async fn until_stopped(mut stop: watch::Receiver<bool>, task: impl Future<Output = ()>) {
    tokio::select! {
        _ = stop.wait_for(|is_stopped| *is_stopped) => {}
        () = task => {}
    }
}

async fn accept(listener: TcpListener, endpoint: Endpoint, stop: watch::Receiver<bool>) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                tokio::spawn(until_stopped(stop.clone(), serve(stream, endpoint.clone())));
            }
            Err(error) => {
                tracing::warn!(target: "asm_durable", %error, "the worker cannot accept");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve(stream: TcpStream, endpoint: Endpoint) {
    _ = stream.set_nodelay(true);
    let connection = http2::Builder::new(TokioExecutor::new())
        .serve_connection(TokioIo::new(stream), HyperEndpoint::new(endpoint));
    let mut connection = std::pin::pin!(connection);
    let ended = match tokio::time::timeout(CONNECTION_AGE, connection.as_mut()).await {
        Ok(ended) => ended,
        Err(_) => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!(target: "asm_durable", %error, "a connection from Restate has ended");
    }
}
