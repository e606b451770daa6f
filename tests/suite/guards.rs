//! Who the server lets in.

use crate::support::*;

#[test]
fn the_token_guards_all_but_health_and_the_page_and_is_never_logged() {
    let folder = Folder::new();
    let server = Server::start(&["--token-file", &folder.write("token", "s3cr+t\n"), "--log-level", "debug"]);
    let bearer = [("Authorization", "Bearer s3cr+t")];
    server.request("POST", "/queries?name=q", &bearer, "ASK {}").is(201);
    let api = server.request("GET", "/openapi.json", &bearer, "").json();
    for (path, operations) in api["paths"].as_object().unwrap().iter().filter(|path| path.0 != "/health") {
        for method in operations.as_object().unwrap().keys() {
            let (method, path) = (method.to_uppercase(), path.replace("{name}", "q"));
            server.request(&method, &path, &[], "").refuses(401, &[]);
            server
                .request(&method, &format!("{path}?access_token=s3cr"), &[("Authorization", "Bearer s3cr+")], "")
                .refuses(401, &[]);
        }
    }
    assert_eq!(server.get("/health").is(200).json()["token_required"], true);
    assert!(
        server.get("/").is(200).headers["content-security-policy"].to_str().unwrap().starts_with("default-src 'none'")
    );
    assert_eq!(server.events("/queries/q/events?access_token=s3cr%2Bt", &[]).next().unwrap().0, "snapshot");
    eventually("the request is logged", || server.log().contains("/queries/{name}/events\" status=200"));
    assert!(!server.log().contains("s3cr"));
}

#[test]
fn an_address_beyond_loopback_needs_a_token_or_a_flag() {
    let refused = pathstream(root(), &["serve", "--bind", "0.0.0.0:0"], b"");
    assert!(
        refused.code == 2 && refused.err.contains("--token-file") && refused.err.contains("--allow-unauthenticated")
    );
    let folder = Folder::new();
    assert_eq!(pathstream(root(), &["serve", "--token-file", &folder.write("token", "\n")], b"").code, 2);
}

#[test]
fn foreign_hosts_and_origins_are_refused_unless_named() {
    let server = Server::start(&["--allow-host", "proxy.example", "--cors-origin", "https://app.example"]);
    let with_host = |host| server.request("GET", "/queries", &[("Host", host)], "").status;
    assert_eq!(
        ["localhost:1", "[::1]:1", "proxy.example", "rebound.example", "127.0.0.1.example:1"].map(with_host),
        [200, 200, 200, 403, 403]
    );

    let write = |origin: &str| server.request("PUT", "/graphs?default", &[("Origin", origin)], "");
    for origin in ["https://other.example", "null", "http://127.0.0.1:1"] {
        write(origin).refuses(403, &["--cors-origin"]);
    }
    assert!(!write(&format!("http://{}", server.address)).is(200).headers.contains_key("access-control-allow-origin"));
    assert_eq!(write("https://app.example").is(200).headers["access-control-allow-origin"], "https://app.example");
    server.request("OPTIONS", "/queries", &[("Origin", "https://app.example")], "").is(204);
    assert!(
        !server
            .request("GET", "/queries", &[("Origin", "https://other.example")], "")
            .headers
            .contains_key("access-control-allow-origin")
    );
}

#[test]
fn nothing_that_a_query_or_a_document_names_is_fetched_or_opened() {
    let (server, folder) = (Server::start(&[]), Folder::new());
    let (bait, file) =
        (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), folder.write("secret.nt", triples("a p secret")));
    let url = format!("http://{}/", bait.local_addr().unwrap());
    server.register("q", &format!("SELECT * FROM <{url}> FROM <file://{file}> {{ ?s ?p ?o }}"));
    server
        .post("/queries", format!("ASK {{ SERVICE <{url}> {{ ?s ?p ?o }} }}"))
        .refuses(400, &["SERVICE is not supported"]);
    server
        .post("/streams/default?input-format=jsonld", format!(r#"{{"@context": "{url}", "@id": "e:a"}}"#))
        .refuses(400, &["nothing is ever fetched"]);
    for entity in [url, format!("file://{file}")] {
        let xml = format!(r#"<!DOCTYPE r [<!ENTITY x SYSTEM "{entity}">]><e:a xmlns:e="e:"><e:p>&x;</e:p></e:a>"#);
        server.post("/streams/default?input-format=rdfxml", xml).refuses(400, &[]);
    }
    bait.set_nonblocking(true).unwrap();
    assert!(server.rows("q").is_empty() && bait.accept().is_err());
}
