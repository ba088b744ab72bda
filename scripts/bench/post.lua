-- Has wrk post the bodies of a file in turn. Its arguments are the file and the size of a body.
local bodies, size, head
local sent = 0

function init(arguments)
  bodies, size = io.open(arguments[1], "rb"):read("*a"), tonumber(arguments[2])
  local headers = { ["Content-Type"] = "application/octet-stream" }
  head = wrk.format("POST", nil, headers, bodies:sub(1, size)):sub(1, -size - 1)
end

function request()
  local start = sent * size % #bodies
  sent = sent + 1
  return head .. bodies:sub(start + 1, start + size)
end
