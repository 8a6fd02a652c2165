from qosnet.protocols import CallPolicy


class Plain(CallPolicy):
    def route(self, graph, request):
        return self.cheapest(graph, request, lambda arc: 1)
