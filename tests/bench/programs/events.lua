-- A wrk script that posts each line of a file once: 64 hex digits of signature, then the body.

local requests, sent = {}, 0

function init(args)
  local head = "POST /webhooks HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
  for line in io.lines(args[1]) do
    requests[#requests + 1] = head .. "Authorization: Signature " .. line:sub(1, 64) ..
      "\r\nContent-Length: " .. (#line - 64) .. "\r\n\r\n" .. line:sub(65)
  end
end

function request()
  sent = sent + 1
  -- Running out must show as errors, since repeats would be cheaper than new events.
  return requests[sent] or wrk.format("POST", "/out-of-events")
end

function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests":%d,"seconds":%f,"errors":%d,"p99":%f}', summary.requests,
    summary.duration / 1e6, e.status + e.connect + e.read + e.write + e.timeout, latency:percentile(99) / 1e3))
end
