//! The HTTP side: `/healthz` for anyone, and the rest behind the guard.

mod metrics;
mod tls;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokio::net::{TcpListener, TcpSocket};

use super::security::{self, Connections, Guard, NOT_THE_OWNER, Sorted, Token};
use crate::cluster::dashboard::{self, StatusSource};
use crate::cube::{Error, Result};

/// Room for a whole cluster that connects at once.
const BACKLOG: u32 = 4096;

/// Every route that needs the token.
fn guarded_routes(source: Arc<dyn StatusSource>) -> Router {
    Router::new()
        .route("/metrics", get(scrape))
        .with_state(source.clone())
        .merge(dashboard::routes(source))
}

/// Gives the socket, and its address with the port filled in.
pub(super) async fn bind(flag: &str, address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let bound = socket.local_addr()?;
        Ok((socket.listen(BACKLOG)?, bound))
    };
    bind().map_err(|cause: std::io::Error| {
        Error::refused(format!("cannot listen on {flag} {address}: {cause}"))
    })
}

pub(super) async fn serve(socket: TcpListener, guard: Guard, source: Arc<dyn StatusSource>) {
    let private =
        socket.local_addr().is_ok_and(|address| address.ip().to_canonical().is_loopback());
    let Sorted { admitted, strangers } = guard.sort(socket);
    let routes = guarded_routes(source)
        .layer(middleware::from_fn_with_state((guard.token.clone(), private), admit));
    let refusal = Router::new().fallback(async || (StatusCode::FORBIDDEN, NOT_THE_OWNER));
    tokio::join!(serve_routes(admitted, &guard, routes), serve_routes(strangers, &guard, refusal));
}

async fn serve_routes(connections: Connections, guard: &Guard, routes: Router) {
    let routes = routes.route("/healthz", get(async || "ok\n"));
    let served = match &guard.tls {
        Some(tls) => axum::serve(tls::Listener::new(connections, tls.http.clone()), routes).await,
        None => axum::serve(connections, routes).await,
    };
    if let Err(cause) = served {
        tracing::error!("cannot serve HTTP: {cause}");
    }
}

async fn admit(
    State((token, private)): State<(Option<Token>, bool)>,
    request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let header = move |name| headers.get(name).map(|value| value.as_bytes());
    if let Some(token) = token {
        if let Err(reason) = token.admits(header(header::AUTHORIZATION)) {
            let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"swathmend\"")];
            return (StatusCode::UNAUTHORIZED, challenge, reason).into_response();
        }
    } else if private && let Some(host) = header(header::HOST) {
        // A web page can point a name of its own at loopback, and so read what is served here.
        if !Authority::try_from(host).is_ok_and(|host| security::is_loopback(host.host())) {
            return (StatusCode::FORBIDDEN, "without a token, ask for localhost").into_response();
        }
    }
    next.run(request).await
}

async fn scrape(State(source): State<Arc<dyn StatusSource>>) -> Response {
    let status = move || source.status().ok_or_else(|| Error::failed("shutting down"));
    let text = tokio::task::spawn_blocking(move || metrics::text(&status()?)).await;
    match text.map_err(Error::failed).flatten() {
        Ok(text) => ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], text).into_response(),
        Err(error) => (StatusCode::SERVICE_UNAVAILABLE, error.to_string()).into_response(),
    }
}
