//! The OpenAPI description, held against what a router of a kept lab really answers.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Deserializer, Value, json};

use crate::support::{CHAIN, KeptLab, PATIENCE};

struct Response {
    head: String,
    body: BufReader<UnixStream>,
}

impl Response {
    /// In HTTP/1.0, so that the body comes without chunks.
    fn to(socket: &Path, method: &str, target: &str) -> Self {
        let mut stream = UnixStream::connect(socket).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let request = format!("{} {target} HTTP/1.0\r\n\r\n", method.to_uppercase());
        stream.write_all(request.as_bytes()).unwrap();
        let (mut head, mut body) = (String::new(), BufReader::new(stream));
        while body.read_line(&mut head).unwrap() > "\r\n".len() {}
        let head = head.to_lowercase();
        Self { head, body }
    }

    fn status(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    fn header(&self, name: &str) -> &str {
        let value = self
            .head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {name} in:\n{}", self.head))
    }

    fn first_value(self) -> Value {
        Deserializer::from_reader(self.body)
            .into_iter()
            .next()
            .unwrap()
            .unwrap()
    }
}

/// `schema`, with all that it refers to or offers as a choice.
fn forms<'a>(api: &'a Value, schema: &'a Value) -> Vec<&'a Value> {
    let referred = schema["$ref"]
        .as_str()
        .map(|to| api.pointer(&to[1..]).expect(to));
    let choices = ["anyOf", "oneOf", "allOf"]
        .into_iter()
        .flat_map(|key| schema[key].as_array());
    let others = choices
        .flatten()
        .chain(referred)
        .flat_map(|other| forms(api, other));
    others.chain([schema]).collect()
}

/// The places in `value` that none of `schemas` describes.
fn undescribed(api: &Value, schemas: &[&Value], value: &Value) -> Vec<String> {
    if schemas.contains(&&json!(true)) {
        return Vec::new();
    }
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    let mut forms = Vec::from_iter(schemas.iter().flat_map(|schema| forms(api, schema)));
    forms.retain(|form| match &form["type"] {
        Value::Array(kinds) => kinds.contains(&json!(kind)),
        only => only == kind,
    });
    if forms.is_empty() {
        return vec![format!(" = {value}")];
    }
    let mut places = Vec::new();
    for item in value.as_array().into_iter().flatten() {
        let schemas = Vec::from_iter(forms.iter().map(|form| &form["items"]));
        places.extend(undescribed(api, &schemas, item));
    }
    for (key, field) in value.as_object().into_iter().flatten() {
        let schemas = forms.iter().map(|form| {
            form["properties"]
                .get(key)
                .unwrap_or(&form["additionalProperties"])
        });
        let within = undescribed(api, &Vec::from_iter(schemas), field);
        places.extend(within.iter().map(|place| format!(".{key}{place}")));
    }
    places
}

/// The operation's path, with a value for each parameter that it requires.
fn target(path: &str, operation: &Value) -> String {
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let pairs = parameters
        .filter(|each| each["required"] == true)
        .map(|each| match each["name"].as_str().unwrap() {
            "peer" => "peer=192.0.2.3".into(),
            name => format!("{name}=192.0.2.3/32"),
        });
    format!("{path}?{}", Vec::from_iter(pairs).join("&"))
}

#[test]
fn each_operation_answers_as_it_is_described() {
    // The lists of broken LSPs and of pseudowires each need an item.
    let end = |name: &str, peer: u8| {
        let pseudowire = format!("{{ name = 'blue', peer = '192.0.2.{peer}', id = 1 }}");
        format!("{{ name = '{name}', pseudowire = [{pseudowire}] }}")
    };
    let chain = CHAIN.replacen(r#""a", "b""#, &[end("a", 2), end("b", 1)].join(", "), 1);
    let lab = KeptLab::start(&format!("watch.fecs = ['10.9.9.9']\n{chain}"));
    let (socket, _) = lab.router("b");
    let api = Response::to(&socket, "get", "/v1/openapi.json").first_value();
    let paths = api["paths"].as_object().unwrap();

    for (path, operations) in paths {
        let refusal = Response::to(&socket, "trace", path);
        let routed = refusal
            .header("allow")
            .split(',')
            .filter(|method| *method != "head");
        let described = operations.as_object().unwrap().keys().map(String::as_str);
        assert_eq!(BTreeSet::from_iter(routed), described.collect(), "{path}");
    }

    // Reading comes first, while the lab is whole, and nothing is removed before it is added.
    for method in ["get", "post", "put", "delete"] {
        for (path, operation) in paths
            .iter()
            .filter_map(|(path, all)| Some((path, all.get(method)?)))
        {
            let response = Response::to(&socket, method, &target(path, operation));
            // A lab's router has no file to read again, and no process of its own.
            let outcome = match (path.as_str(), response.status()) {
                ("/v1/reload" | "/v1/stop", "409") => &api["components"]["responses"]["Refusal"],
                (_, status) => &operation["responses"][status],
            };
            assert!(outcome.is_object(), "{method} {path}: {}", response.head);
            if response.status() == "204" {
                continue;
            }
            let media_type = response.header("content-type").split(';').next().unwrap();
            let schema = &outcome["content"][media_type]["schema"];
            let value = match media_type {
                "text/plain" => json!(std::io::read_to_string(response.body).unwrap()),
                _ => response.first_value(),
            };
            assert_ne!(value, json!([]), "{path} gives nothing to compare");
            assert_eq!(undescribed(&api, &[schema], &value), [""; 0], "{path}");
        }
    }

    let bindings = &paths["/v1/bindings"]["get"]["responses"]["200"]["content"];
    let wrong = json!([{ "fec": 1, "local": [{ "colour": "red" }] }]);
    let found = undescribed(&api, &[&bindings["application/json"]["schema"]], &wrong);
    assert_eq!(found, [".fec = 1", ".local.colour = \"red\""]);
}
