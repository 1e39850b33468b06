package alarm

// alarms is a binary heap with the earliest first.
type alarms []*Alarm

func (h alarms) put(i int, a *Alarm) { h[i], a.place = a, i+1 }

// settle moves the alarm at i to where it belongs.
func (h alarms) settle(i int) {
	a := h[i]
	for ; i > 0 && a.at < h[(i-1)/2].at; i = (i - 1) / 2 {
		h.put(i, h[(i-1)/2])
	}
	for child := 2*i + 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].at < h[child].at {
			child++
		}
		if a.at <= h[child].at {
			break
		}
		h.put(i, h[child])
	}
	h.put(i, a)
}

func (h *alarms) remove(i int) {
	all, last := *h, len(*h)-1
	all[i].place = 0
	all[i] = all[last]
	all[last], *h = nil, all[:last]
	if i < last {
		h.settle(i)
	}
}
